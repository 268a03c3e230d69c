"""One random stream per agent, the same on every host."""

import hashlib
import struct
from random import Random

# Tells a sweep whether a run took streams beyond its agents' own. No market may read it.
made = 0

SMALLEST_DRAW = 2.0**-32
_unpack = struct.Struct("<4I").unpack


def stream(seed: int, name: str) -> Random:
    """The generator that a seed and a name give."""
    global made
    made += 1
    # Python's own hash of a string differs between processes.
    return Random(int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()))


def four_draws(key: str) -> tuple[float, float, float, float]:
    """The numbers above 0 and up to 1 that a text gives, at a fraction of a stream's cost."""
    global made
    made += 1
    a, b, c, d = _unpack(hashlib.blake2s(key.encode(), digest_size=16).digest())
    unit = SMALLEST_DRAW
    return (a + 1) * unit, (b + 1) * unit, (c + 1) * unit, (d + 1) * unit
