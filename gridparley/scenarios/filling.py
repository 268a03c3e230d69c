"""Checks a section against a model, first filling in the cells, profiles and tables it names."""

import functools
import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gridparley.base.errors import InputError, suggest
from gridparley.markets.terms import FromProfile, FromTable
from gridparley.markets.timeline import Timeline
from gridparley.scenarios.document import Cell, Section
from gridparley.scenarios.validation import explain, leaves, model_in
from gridparley.tables.reader import Row, Table, TableOptions, column_key, read_table

M = TypeVar("M", bound=BaseModel)


class Filler:
    """Collects problems rather than stopping, so that the user sees all of them at once."""

    def __init__(self, folder: Path, typed: Iterable[Any] = ()) -> None:
        self.folder = folder
        # Values of --set, which may name files. A strategy's has its class after a colon.
        texts = [value for value in typed if isinstance(value, str)]
        self._typed = {*texts, *(text.rpartition(":")[0] for text in texts)}
        self.options = TableOptions()
        self.profiles: str | None = None
        self.periods: int | None = None
        self.time: Timeline | None = None
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.sources: list[Path] = []
        self._said: set[tuple[str, str, str]] = set()

    def complain(self, section: Section, key: str | None, cause: str) -> None:
        """Note a problem of a key, or with None of the whole section."""
        if key and key in section.origins:  # a default or --set may fail alike for every agent
            if (fault := (section.origins[key], key, cause)) in self._said:
                return
            self._said.add(fault)
        self.problems.append(f"{section.place(key)}: {cause}")

    def warn(self, section: Section, key: str | None, cause: str) -> None:
        """Note something that will be ignored or overruled. It does not stop the run."""
        self.warnings.append(f"{section.place(key)}: {cause}")

    def path(self, name: str) -> Path:
        """Find a file that the scenario names, and count it among its sources."""
        path = self._locate(name)
        self.sources.append(path)
        return path

    def _locate(self, name: str) -> Path:
        """Beside the scenario. A name from --set is first tried where the user typed it."""
        here = name in self._typed and os.access(name, os.F_OK)
        return Path(name) if here else self.folder / name

    def rows(self, name: str, required: list[str], text: list[str]) -> list[Section]:
        """A table's rows as sections. `text` columns hold no numbers."""
        table = read_table(self.path(name), required, self.options, text)
        return [
            Section({c: Cell(table, row, c) for c in row.cells}, f"{table.path}, line {row.line}")
            for row in table
        ]

    def validate(
        self, model: type[M], section: Section, values: Mapping[str, Any] | None = None
    ) -> M | None:
        """The section, or just these `values` of it, as a model. None if it has problems."""
        filled, unread, kinds = {}, set(), _kinds(model)
        for key, value in (section.values if values is None else values).items():
            try:
                filled[key] = self._fill(value, kinds.get(key, "text"), model, section, key)
            except InputError as error:
                self.problems.extend(error.problems)
                unread.add(key)
        try:
            checked = model.model_validate(filled)
        except ValidationError as error:
            for key, cause in explain(error, model):
                if key not in unread:
                    self.complain(section, key, cause)
            return None
        return None if unread else checked

    def _fill(self, value: Any, kind: str, model: type[M], section: Section, key: str) -> Any:
        if isinstance(value, Cell):
            if kind == "number" or (kind == "profile" and not self._names_profile(value.text)):
                return value.table.number(value.row, value.column)
            value = value.text
        if kind == "profile":
            if isinstance(value, str):
                value = self._profile(value, section.place(key))
            if isinstance(value, list) and self.periods and 1 < len(value) < self.periods:
                raise InputError(
                    f"{section.place(key)}: has {len(value)} values for {self.periods} periods, "
                    f"so period {len(value) + 1} is missing"
                )
        elif kind == "table" and isinstance(value, str):
            value = self._table(value, model_in(model.model_fields[key].annotation))
        return value

    def _table(self, name: str, model: Any) -> list[Any]:
        if (run := self._locate(name)).is_dir():  # an earlier run
            name = str((Path(name) if run == self.folder / name else run.absolute()) / "trades.csv")
        required = [f.alias or key for key, f in model.model_fields.items() if f.is_required()]
        text = [key for key, kind in _kinds(model).items() if kind == "text"]
        rows = [self.validate(model, row) for row in self.rows(name, required, text)]
        if None in rows:
            raise InputError()
        return rows

    @functools.cached_property
    def _profile_table(self) -> tuple[Table, list[Row]]:
        table = read_table(self.path(str(self.profiles)), (), self.options)
        rows = list(table)
        if "period" in table.columns:
            for period, row in enumerate(rows, 1):
                if "period" not in row.cells or table.number(row, "period") != period:
                    raise InputError(
                        f"{table.path}, line {row.line}, period: a gap: period {period} is "
                        f"missing here, where the table has {row.cells.get('period', 'nothing')}"
                    )
        if len(rows) < (self.periods or 1):
            raise InputError(
                f"{table.path}: has {len(rows)} rows for {self.periods} periods, "
                f"so period {len(rows) + 1} is missing"
            )
        return table, rows

    def _names_profile(self, text: str) -> bool:
        return any(character.isalpha() and character not in "eE" for character in text) or (
            bool(self.profiles) and text[0].isalpha()
        )

    def _profile(self, name: str, place: str) -> list[Decimal]:
        if not self.profiles:
            raise InputError(
                f"{place}: {name!r} is not a number; to name a column, first set "
                'profiles = "FILE" at the top of the scenario'
            )
        (table, rows), column = self._profile_table, column_key(name)
        if column not in table.columns:
            hint = suggest(column, table.columns)
            raise InputError(f"{place}: {table.path} has no column {name!r}; {hint}")
        for period, row in enumerate(rows, 1):
            if column not in row.cells:
                raise InputError(
                    f"{table.path}, line {row.line}, {column}: a gap: period {period} has no value"
                )
        return [table.number(row, column) for row in rows]


@functools.cache
def _kinds(model: type[BaseModel]) -> dict[str, str]:
    kinds = {}
    for key, field in model.model_fields.items():
        parts = [*field.metadata, *leaves(field.annotation)]
        kind = "number" if any(part in (Decimal, int, float) for part in parts) else "text"
        kind = "profile" if FromProfile in parts else "table" if FromTable in parts else kind
        kinds[field.alias or key] = kind
    return kinds
