"""Listing: offers posted in public and taken at their price, and the transfer of contracts."""
