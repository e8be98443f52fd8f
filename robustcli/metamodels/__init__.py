"""Surfaces fitted to simulator runs. Arrays in, arrays out."""
