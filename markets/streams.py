"""One random stream per agent, the same on every host."""

import hashlib
from random import Random


def stream(seed: int, name: str) -> Random:
    # Python's own hash of a string differs between processes.
    return Random(int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()))
