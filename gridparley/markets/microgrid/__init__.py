"""The reverse auction between microgrids (Zhang, Gu and Li)."""
