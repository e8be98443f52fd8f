"""Measurements of the product against independent truths."""
