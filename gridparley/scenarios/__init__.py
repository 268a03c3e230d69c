"""Scenario files, users' tables and the bundled examples."""
