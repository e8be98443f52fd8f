"""The stages' declarations, staleness, and bringing a stage up to date."""
