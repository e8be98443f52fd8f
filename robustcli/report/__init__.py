"""The report: its words, its figures and its page."""
