"""One random stream per agent, the same on every host."""

import hashlib
from random import Random

# Tells a sweep whether a run took streams beyond its agents' own. No market may read it.
made = 0


def stream(seed: int, name: str) -> Random:
    """The generator that a seed and a name give."""
    global made
    made += 1
    # Python's own hash of a string differs between processes.
    return Random(int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()))
