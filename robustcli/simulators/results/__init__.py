"""What a simulator gave, as numbers and series."""
