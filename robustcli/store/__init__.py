"""The run directory, and the tables that users bring."""
