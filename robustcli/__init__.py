"""Robust simulation optimization from the command line."""
