"""The Python API. Every call blocks, and none needs or disturbs an event loop."""

from gridparley.api.books import Clearing, clear
from gridparley.api.runs import Run, open_run, run
from gridparley.api.scenarios import Scenario, load
from gridparley.api.sweeps import Sweep, open_sweep, sweep
from gridparley.base.errors import InputError, RunError

__all__ = [
    "Clearing",
    "InputError",
    "Run",
    "RunError",
    "Scenario",
    "Sweep",
    "clear",
    "load",
    "open_run",
    "open_sweep",
    "run",
    "sweep",
]
