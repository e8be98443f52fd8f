"""Several objectives: the decisions that no other beats in all of them."""
