"""FIPA ACL and each market's conversation, as state machines without I/O."""
