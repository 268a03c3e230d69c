"""Imports a library without the heavy parts of it that this process will never call."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Self


class _StandIn(ModuleType):
    """For a module, and for all that is in it. Calling it does nothing."""

    def __getattr__(self, name: str) -> Self:
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *arguments: object, **options: object) -> Self:
        return self


@contextmanager
def without(*modules: str) -> Iterator[None]:
    """Meanwhile, whatever is imported from these is inert. Later imports get the real thing."""
    absent = [name for name in modules if name not in sys.modules]
    sys.modules.update({name: _StandIn(name) for name in absent})
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]


def import_spade_for_a_container() -> None:
    """Without its web pages, uploads and coloured logs, which are a third of a container's start.

    Only for a process that is a container and nothing else: a user's own agents may want them.
    """
    web = "aiohttp", "spade.web", "slixmpp.plugins.xep_0363.http_upload"
    with without(*web, "pygments", "pygments.lexers", "pygments.formatters"):
        import_module("gridparley.agents.container")
        for feature in ("starttls", "mechanisms"):  # or each fork would, at its first login
            import_module(f"slixmpp.features.feature_{feature}")
