"""One hash seed for every process of ours.

Python orders a set of strings by hashes that differ in each process. A strategy that loops over a
set would then trade differently on each placement, and could not be replayed after a kill.
"""

import os
import sys

ONE_HASH_SEED = {"PYTHONHASHSEED": "0"}


def restart_with_one_hash_seed() -> None:
    """The seed is fixed as Python starts, so the command has to start again. Its id stays."""
    main = sys.modules["__main__"]
    as_module = getattr(main.__spec__, "name", "") == "gridparley.__main__"
    is_command = as_module or sys.argv[0].rpartition(os.sep)[2] == "gridparley"
    if is_command and not ONE_HASH_SEED.items() <= os.environ.items():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | ONE_HASH_SEED)
