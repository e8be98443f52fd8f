"""What earlier releases offered and the product no longer calls, in terms of what it does."""
