"""Distributions, designs and scenarios. Arrays in, arrays out."""
