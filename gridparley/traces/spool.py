"""A list that only grows, and keeps all but one page of itself on disk."""

import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import IO, Any, TypeVar

T = TypeVar("T")

PAGE = 1_000  # items


class Spool(Sequence[T]):
    """Takes a list's place where a ledger may outgrow memory."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._starts: list[int] = []  # of each full page in the file
        self._tail: list[T] = []
        self._last_read: tuple[int, list[T]] = -1, []

    def append(self, item: T) -> None:
        self._tail.append(item)
        if len(self._tail) == PAGE:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            self._starts.append(self._file.seek(0, 2))
            pickle.dump(self._tail, self._file)
            self._tail = []

    def _page(self, number: int) -> list[T]:
        if number == len(self._starts):
            return self._tail
        if number != self._last_read[0]:
            assert self._file
            self._file.seek(self._starts[number])
            self._last_read = number, pickle.load(self._file)
        return self._last_read[1]

    def __len__(self) -> int:
        return PAGE * len(self._starts) + len(self._tail)

    def __iter__(self) -> Iterator[T]:
        for number in range(len(self._starts) + 1):
            yield from self._page(number)

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, range):
            return [self[place] for place in places]
        return self._page(places // PAGE)[places % PAGE]
