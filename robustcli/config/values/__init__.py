"""The values of keys that have forms of their own."""
