"""Checks a section against a model, first filling in the cells, profiles and tables it names."""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ValidationError

from gridparley.base.errors import InputError
from gridparley.markets.columns import Column
from gridparley.markets.terms import FromProfile, FromTable
from gridparley.markets.timeline import Timeline
from gridparley.scenarios import limits
from gridparley.scenarios.columns import drop_spare
from gridparley.scenarios.document import Cell, Section
from gridparley.scenarios.profiles import ProfileFile, Profiles, entries, texts_in
from gridparley.scenarios.validation import explain, leaves, model_in
from gridparley.tables.reader import TableOptions, read_table

M = TypeVar("M", bound=BaseModel)


class Filler:
    """Collects problems rather than stopping, so that the user sees all of them at once."""

    def __init__(self, folder: Path, typed: Iterable[Any] = ()) -> None:
        self.folder = folder
        # Values of --set, which may name files. A strategy's has its class after a colon.
        texts = list(texts_in(list(typed)))
        self._typed = {*texts, *(text.rpartition(":")[0] for text in texts)}
        self.options = TableOptions()
        self.periods: int | None = None
        self.time: Timeline | None = None
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.sources: list[Path] = []
        self.with_strategies = True
        self._written: list[Any] = [texts]
        self.profiles = Profiles(lambda: set(texts_in(self._written)), self.warnings.append)
        self._patience = limits.MAX_PROBLEMS
        self._said: set[tuple[str, str, str]] = set()

    def complain(self, section: Section, key: str | None, cause: str) -> None:
        """Note a problem of a key, or with None of the whole section."""
        if key and key in section.origins:  # a default or --set may fail alike for every agent
            if (fault := (section.origins[key], key, cause)) in self._said:
                return
            self._said.add(fault)
        self.problems.append(f"{section.place(key)}: {cause}")
        self._stop_at_too_many()

    def _stop_at_too_many(self) -> None:
        if len(self.problems) > self._patience:
            if len(set(self.problems)) > limits.MAX_PROBLEMS:
                raise InputError("there may be more problems, but the check stopped here")
            self._patience *= 2  # most of them are repeats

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

    def rows(
        self, name: str, required: list[str], text: list[str], most: int = limits.MAX_AGENTS
    ) -> list[Section]:
        """A table's rows as sections. `text` columns hold no numbers."""
        limits.check_rows_ahead(path := self.path(name), most)
        table = read_table(path, required, self.options, text)
        sections = [
            Section({c: Cell(table, row, c) for c in row.cells}, f"{table.path}, line {row.line}")
            for row in limits.limited_rows(path, table, most)
        ]
        self._written.append([section.values for section in sections])
        return sections

    def validate(
        self, model: type[M], section: Section, values: Mapping[str, Any] | None = None
    ) -> M | None:
        """The section, or just these `values` of it, as a model. None if it has problems."""
        filled, unread, kinds = {}, set(), _kinds(model)
        values = section.values if values is None else values
        self._stop_at_too_many()
        limits.check_section(section, values)
        for key, value in values.items():
            try:
                filled[key] = self._fill(value, kinds.get(key, "text"), model, section, key)
            except InputError as error:
                self.problems.extend(error.problems)
                unread.add(key)
        try:
            checked = model.model_validate(filled)
        except ValidationError as error:
            for key, cause in _once_a_column(explain(error, model), filled):
                if key not in unread:
                    self.complain(section, key, cause)
            return None
        return None if unread else checked

    def _fill(self, value: Any, kind: str, model: type[M], section: Section, key: str) -> Any:
        if kind == "profile" and self.profiles and isinstance(value, Cell | int):
            self._check_number(value, section, key)
        if isinstance(value, Cell):
            if kind == "number" or (kind == "profile" and not self._names_profile(value.text)):
                return value.table.number(value.row, value.column)
            value = value.text
        if kind == "profile":
            if isinstance(value, str):
                value = self._profile(value, section.place(key), _is_tuple(model, key))
            if isinstance(value, list) and self.periods and 1 < len(value) < self.periods:
                raise InputError(
                    f"{section.place(key)}: has {len(value)} values for {self.periods} periods, "
                    f"so period {len(value) + 1} is missing"
                )
        elif kind == "table" and isinstance(value, str):
            value = self._table(value, model_in(model.model_fields[key].annotation))
        elif kind == "table" and isinstance(value, list):
            row_model = model_in(model.model_fields[key].annotation)
            value = [
                self._row(row, row_model, section, f"{key}[{n}]") for n, row in enumerate(value, 1)
            ]
        return value

    def _row(self, row: Any, model: Any, section: Section, key: str) -> Any:
        """A row of a table that is written inline, with the profiles that it names."""
        if not isinstance(row, Mapping):
            return row
        kinds = _kinds(model)
        return {
            name: self._fill(cell, "profile", model, section, f"{key}.{name}")
            if kinds.get(name) == "profile"
            else cell
            for name, cell in row.items()
        }

    def _table(self, name: str, model: Any) -> list[Any]:
        if (run := self._locate(name)).is_dir():  # an earlier run
            name = str((Path(name) if run == self.folder / name else run.absolute()) / "trades.csv")
        required = [f.alias or key for key, f in model.model_fields.items() if f.is_required()]
        text = [key for key, kind in _kinds(model).items() if kind == "text"]
        sections = self.rows(name, required, text, limits.MAX_ROWS)
        drop_spare(sections, _kinds(model), self)
        rows = [self.validate(model, row) for row in sections]
        if None in rows:
            raise InputError()
        return rows

    def list_profiles(self, top: Section, time: Section) -> None:
        """Take the scenario's `profiles`, once `options` are known."""
        self._written.append(top.values)
        self.profiles.zone_stated = "zone" in time.values
        for entry in entries(top.values.get("profiles")):
            if not isinstance(entry, Mapping):
                self.complain(top, "profiles", "must be a file's name in quotes, or a list of them")
                raise InputError()
            keys = {**self.options.model_dump(exclude_none=True), **entry}
            if not (file := self.validate(ProfileFile, Section(keys, top.place("profiles")))):
                raise InputError()
            self.profiles.add(file, self._locate(file.file))

    def close_profiles(self, top: Section) -> None:
        """Call last. The tables in use are sources, and the others get a warning."""
        self.sources += self.profiles.paths(used=True)
        if unused := self.profiles.paths(used=False):
            files = " or ".join(map(str, unused))
            self.warn(top, "profiles", f"no key names a column of {files}, so that is ignored")

    def _names_profile(self, text: str) -> bool:
        return any(character.isalpha() and character not in "eE" for character in text) or (
            bool(self.profiles) and text[0].isalpha()
        )

    def _check_number(self, value: Any, section: Section, key: str) -> None:
        """A number may also be a column's name. Only a scenario's own text has quotes to tell."""
        number = value.text if isinstance(value, Cell) else str(value)
        if path := self.profiles.also_a_column(number):
            cause = (
                f"{number} is a number, and also a column of {path}; write "
                f'"column {number}" for the column, or {number}.0 for the number'
            )
            if isinstance(value, Cell) or section.place(key).startswith("--set"):
                raise InputError(f"{section.place(key)}: {cause}")
            self.warn(section, key, f"{cause}, which it is taken for")

    def _profile(self, name: str, place: str, surplus: bool) -> Column:
        if not self.profiles:
            raise InputError(
                f"{place}: {name!r} is not a number; to name a column, first set "
                'profiles = "FILE" at the top of the scenario'
            )
        return self.profiles.column(name, place, self.time, self.periods, surplus)


def _is_tuple(model: type[BaseModel], key: str) -> bool:
    field = model.model_fields.get(key)
    return field is not None and any(get_origin(t) is tuple for t in leaves(field.annotation))


def _once_a_column(
    faults: Iterable[tuple[str, str]], filled: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    """Of the values of a profile's column that a key refuses, name the first, and its file."""
    named = set()
    for key, cause in faults:
        name, _, period = key.rstrip("]").partition("[")
        if not isinstance(column := filled.get(name), Column):
            yield key, cause
        elif name not in named:
            named.add(name)
            yield name, f"{cause}{f' in period {period}' if period else ''} ({column.origin})"


@functools.cache
def _kinds(model: type[BaseModel]) -> dict[str, str]:
    kinds = {}
    for key, field in model.model_fields.items():
        parts = [*field.metadata, *leaves(field.annotation)]
        kind = "number" if any(part in (Decimal, int, float) for part in parts) else "text"
        kind = "profile" if FromProfile in parts else "table" if FromTable in parts else kind
        kinds[field.alias or key] = kind
    return kinds
