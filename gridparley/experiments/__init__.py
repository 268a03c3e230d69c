"""Sweeps, their comparison, and the papers' experiments."""
