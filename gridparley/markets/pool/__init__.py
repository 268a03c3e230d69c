"""A pool with learning generators (Liu, Yan, Shi, Zhu and Pu, 2012)."""
