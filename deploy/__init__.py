"""Engines, containers, servers, credentials and hosts."""
