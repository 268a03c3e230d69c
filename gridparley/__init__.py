"""A laboratory for electricity markets. Start with `load`, `run`, `sweep` and `clear`."""

from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from gridparley.api import (
        Clearing,
        InputError,
        Run,
        RunError,
        Scenario,
        Sweep,
        clear,
        load,
        open_run,
        open_sweep,
        run,
        sweep,
    )
else:

    def __getattr__(name):
        # The command line and every container import this package, and need none of the API.
        if name not in __all__:
            raise AttributeError(f"module 'gridparley' has no attribute {name!r}")
        from gridparley import api

        return getattr(api, name)

    def __dir__():
        return [*__all__, "__version__"]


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
