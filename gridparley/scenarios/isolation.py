"""Gives a user's strategy its own decimal context and its own global random generators.

An ordinary program sets `decimal.getcontext().prec`, or calls `random.random()`, without a second
thought. Both belong to the process. Left so, they would reach our arithmetic and whichever agents
share that process, and the trades would depend on the placement. So each agent has its own, which
are put in place whenever its strategy's code runs, and taken away when that returns.
"""

import decimal
import functools
import inspect
import random
from collections.abc import Callable
from typing import Any, TypeVar

from gridparley.markets.numbers import ARITHMETIC

T = TypeVar("T")


class Sandbox:
    """One agent's share of the process. It keeps careless code apart, and not hostile code."""

    def __init__(self, seed: int, name: str) -> None:
        import numpy.random

        self._numpy = numpy.random
        own = random.Random(f"{seed}:{name}:global")
        self._bits: Any = numpy.random.MT19937(own.getrandbits(128))
        self._state = own.getstate()
        self._context = ARITHMETIC.copy()
        self._inside = False
        self._unused = self._mark()

    @property
    def drew(self) -> bool:
        """Whether the strategy has used a global generator."""
        return self._mark() != self._unused

    def _mark(self) -> int:
        return hash((self._state, str(self._bits.state["state"])))

    def call(self, function: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """Call the user's code."""
        if self._inside:
            return function(*arguments, **options)
        numpy = self._numpy
        context, state, bits = decimal.getcontext(), random.getstate(), numpy.get_bit_generator()
        decimal.setcontext(self._context)
        random.setstate(self._state)
        numpy.set_bit_generator(self._bits)
        self._inside = True
        try:
            result: Any = function(*arguments, **options)
            # A generator's code would run later, outside.
            return iter(list(result)) if inspect.isgenerator(result) else result  # type: ignore[return-value]
        finally:
            self._inside = False
            self._context, self._state = decimal.getcontext(), random.getstate()
            self._bits = numpy.get_bit_generator()
            decimal.setcontext(context)
            random.setstate(state)
            numpy.set_bit_generator(bits)

    def enclose(self, strategy: type[T]) -> type[T]:
        """A subclass whose user's methods run in here, while ours keep our arithmetic."""
        methods: dict[str, Any] = {"__module__": strategy.__module__, "_sandbox": self}
        for name in dir(strategy):
            method = inspect.getattr_static(strategy, name)
            if name == "__init__" or (inspect.isfunction(method) and name[0] != "_"):
                ours = is_ours(method) and name != "__init__"
                methods[name] = _exactly(method) if ours else self._enclosed(method)
        return type(strategy)(strategy.__name__, (strategy,), methods)  # type: ignore[no-any-return,misc]

    def _enclosed(self, method: Callable[..., T]) -> Callable[..., T]:
        @functools.wraps(method)
        def enclosed(*arguments: Any, **options: Any) -> T:
            return self.call(method, *arguments, **options)

        return enclosed


def drew_globally(strategy: object) -> bool:
    """Whether a strategy has used a global generator."""
    sandbox = getattr(strategy, "_sandbox", None)
    return isinstance(sandbox, Sandbox) and sandbox.drew


def is_ours(code: Any) -> bool:
    """Whether a class or a function is gridparley's own, and so needs no sandbox."""
    return str(code.__module__).startswith("gridparley.")


def _exactly(method: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(method)
    def exactly(*arguments: Any, **options: Any) -> T:
        with decimal.localcontext(ARITHMETIC):
            return method(*arguments, **options)

    return exactly
