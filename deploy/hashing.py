"""One hash seed for every process of ours.

Python orders a set of strings by hashes that differ in each process. A strategy that loops over a
set would then trade differently on each placement, and could not be replayed after a kill.
"""

import os
import sys

ONE_HASH_SEED = {"PYTHONHASHSEED": "0"}


def is_command() -> bool:
    """Whether this process is `gridparley` itself, and not a program that calls it."""
    as_module = getattr(sys.modules["__main__"].__spec__, "name", "") == "gridparley.__main__"
    return as_module or sys.argv[0].rpartition(os.sep)[2] == "gridparley"


def has_one_hash_seed() -> bool:
    """Whether this process was started with it."""
    return ONE_HASH_SEED.items() <= os.environ.items()


def restart_with_one_hash_seed() -> None:
    """The seed is fixed as Python starts, so the command has to start again. Its id stays."""
    if is_command() and not has_one_hash_seed():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | ONE_HASH_SEED)
