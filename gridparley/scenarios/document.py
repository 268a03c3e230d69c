"""A scenario's tables as the user wrote them, each key with the place where it stands."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gridparley.base.errors import InputError
from gridparley.scenarios.tomltext import parse_toml
from gridparley.tables.reader import Row, Table, read_text

_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.-]+)\s*\]")
_KEY = re.compile(r"\s*([\w-]+)\s*[=.]")


class Cell(NamedTuple):
    """A table's cell, which is read as a number or as text once its key's type is known."""

    table: Table
    row: Row
    column: str

    @property
    def text(self) -> str:
        return self.row.cells[self.column]


@dataclass
class Section:
    """The top level, `[market]`, one agent or the like."""

    values: dict[str, Any]
    origin: str  # the file, and the line if known
    label: str = ""
    origins: Mapping[str, str] = field(default_factory=dict)  # for keys that stand elsewhere
    replaced: dict[str, Any] = field(default_factory=dict)  # as written, before `set`; or None

    def place(self, key: str | None = None) -> str:
        """Where a key stands, as an error names it."""
        origin = self.origins.get(re.split(r"[.\[]", key)[0], self.origin) if key else self.origin
        return ", ".join(part for part in (origin, self.label, key) if part)

    def written(self, key: str) -> Any:
        """A key's value before any `--set`."""
        return self.replaced.get(key, self.values.get(key))

    def set(self, key: str, value: Any, origin: str) -> None:
        """Change a key, and remember who did and what it was."""
        self.replaced.setdefault(key, self.values.get(key))
        self.values[key] = value
        self.origins = {**self.origins, key: origin}


class Document:
    """A scenario as written, which knows the line of each table and key."""

    def __init__(self, values: Mapping[str, Any], source: str, text: str = "") -> None:
        self.source = source
        self._lines: dict[tuple[str, int], dict[str, str]] = {}
        self._find_lines(text)
        self.top = Section(dict(values), source, "", self._lines.get(("", 0), {}))

    @classmethod
    def read(cls, path: Path, source: str) -> "Document":
        """Parse a TOML file. `source` is its name in errors."""
        text = read_text(path)
        try:
            return cls(parse_toml(text, source), source, text)
        except ValueError as error:
            raise InputError(f"{source}: not valid TOML: {error}") from None

    def section(self, name: str) -> Section:
        """One table, which is empty if the file has none of that name."""
        values = self.top.values.get(name, {})
        if not isinstance(values, Mapping):
            raise InputError(f"{self.top.place(name)}: must be a table, written [{name}]")
        return self._section(name, 0, values, f"[{name}]")

    def inline_agents(self) -> Iterator[Section]:
        """Each `[[agents]]` table."""
        return self.inline("agents", "agent")

    def inline(self, key: str, label: str) -> Iterator[Section]:
        """Each table of a list at the top level, labelled with its number."""
        for index, values in enumerate(self.top.values[key]):
            if not isinstance(values, Mapping):
                raise InputError(f"{self.top.place(key)}: entry {index + 1} is not a table")
            yield self._section(key, index, values, f"{label} {index + 1}")

    def _section(self, name: str, index: int, values: Mapping[str, Any], label: str) -> Section:
        lines = self._lines.get((name, index), {})
        return Section(dict(values), lines.get("", self.source), label, lines)

    def _find_lines(self, text: str) -> None:
        """tomllib keeps no positions, so look for headers and keys at the start of lines."""
        counts: dict[str, int] = {}
        lines = self._lines[("", 0)] = {}
        for number, line in enumerate(text.split("\n"), 1):
            if header := _HEADER.match(line):
                index = counts[header[2]] = counts.get(header[2], -1) + 1
                self._lines[("", 0)].setdefault(header[2], f"{self.source}, line {number}")
                lines = self._lines[(header[2], index)] = {"": f"{self.source}, line {number}"}
            elif key := _KEY.match(line):
                lines.setdefault(key[1], f"{self.source}, line {number}")
