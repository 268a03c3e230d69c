"""The other end of an outside seat: what `gridparley.client` and the gateway are made of."""
