"""Journals, the merged trace, replay and results."""
