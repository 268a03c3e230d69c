"""A sweep's folder. `sweep.json` and `runs.jsonl` are the record; all else is made from them."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from gridparley.base import jsontext
from gridparley.base.errors import InputError
from gridparley.experiments.plan import FORMAT, SweepPlan
from gridparley.traces.folder import SWEEP_PLAN, hold, write_whole
from gridparley.traces.schema import writing


class SweepRun(BaseModel):
    """One line of `runs.jsonl`. It holds no time, so that any two sweeps of a plan agree."""

    variant: int
    seed: int
    status: Literal["complete", "degraded", "failed"]
    digest: str | None = None
    figures: dict[str, int | Decimal | None] = {}
    kept: list[str] = []  # patterns: it has all figures of `agents` and `statements` that match
    drew: bool | None = None  # whether any agent used its random stream; seen only in memory
    error: str | None = None
    warnings: list[str] = []  # the scenario's own stand with its first seed only


Records = dict[tuple[int, int], SweepRun]  # by variant and seed


class SweepFolder:
    """A sweep's folder: its plan, a line for each finished run, and the tables made from them."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.plan = self.path / SWEEP_PLAN
        self.journal = self.path / "runs.jsonl"
        self.runs = self.path / "runs.csv"
        self.comparison = self.path / "comparison.csv"
        self.page = self.path / "comparison.html"

    @classmethod
    def named_after(cls, plan: SweepPlan) -> "SweepFolder":
        """The same command finds the same folder, and so goes on where it stopped."""
        facts = plan.model_dump(exclude={"markets"}) | {
            "release": "0.1.0"
        }  # so that later ones find it too
        mark = hashlib.sha256(jsontext.dumps(facts).encode()).hexdigest()[:8]
        stem = re.sub(r"[^\w-]+", "-", plan.name).strip("-")
        return cls(Path("runs", f"{stem}-sweep-{mark}"))

    @contextmanager
    def claim(self, plan: SweepPlan) -> Iterator[None]:
        """Hold a new folder, or one with this very plan, against any other sweep."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot hold the sweep: {error.strerror}") from None
        with hold(self.path, f"{self.path}: another sweep is running there"):
            if self.plan.exists():
                if difference := _difference(self.read_plan(), plan):
                    raise InputError(
                        f"{self.path}: holds a sweep {difference}, and the two would not compare; "
                        "give --out a new folder"
                    )
            elif any(not entry.name.startswith(f".{SWEEP_PLAN}") for entry in self.path.iterdir()):
                raise InputError(f"{self.path}: holds other files; give --out a new folder")
            else:
                write_whole(self.plan, jsontext.dumps(plan.model_dump()) + "\n")
            self._drop_torn_line()
            yield

    def read_plan(self) -> SweepPlan:
        """Raises InputError if the folder holds no plan that this release reads."""
        try:
            data = jsontext.loads(self.plan.read_text("utf-8-sig"))
            if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
                raise InputError(
                    f"{self.plan}: has format {data['format']}, and this release reads "
                    f"{FORMAT}; a newer gridparley may open it"
                )
            plan = SweepPlan.model_validate(data)
        except OSError as error:
            raise InputError(f"{self.plan}: {error.strerror}; is that a sweep's folder?") from None
        except (ValueError, RecursionError):
            plan = None
        if plan is None or any(len(v.values) != len(plan.keys) for v in plan.variants):
            raise InputError(f"{self.plan}: is damaged, or not the plan of a sweep")
        return plan

    def read_records(self, plan: SweepPlan) -> Records:
        """A later line replaces an earlier one for the same run: a failed run was tried again."""
        records: Records = {}
        for number, line in enumerate(self._journal_bytes().split(b"\n")[:-1], 1):
            try:
                record = SweepRun.model_validate(jsontext.loads(line.decode()))
                known = record.variant in range(len(plan.variants))
            except (ValueError, RecursionError):
                known = False
            if not known or record.seed not in plan.seed_range:
                raise InputError(
                    f"{self.journal}, line {number}: is not a run of this sweep; "
                    "delete the line, and the sweep will fill the gap"
                )
            records[record.variant, record.seed] = record
        return records

    def append(self, record: SweepRun) -> None:
        """Record a finished run."""
        fields = record.model_dump(exclude=set() if record.warnings else {"warnings"})
        with writing(self.journal), self.journal.open("ab") as file:
            file.write(jsontext.dumps(fields).encode(errors="replace") + b"\n")

    def _journal_bytes(self) -> bytes:
        try:
            return self.journal.read_bytes()
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise InputError(f"{self.journal}: {error.strerror}") from None

    def _drop_torn_line(self) -> None:
        """A kill or a full disk may have cut the last line short."""
        data = self._journal_bytes()
        if data and not data.endswith(b"\n"):
            with writing(self.journal), self.journal.open("r+b") as file:
                file.truncate(data.rfind(b"\n") + 1)


def _difference(stored: SweepPlan, plan: SweepPlan) -> str | None:
    if stored.keys != plan.keys:
        return f"that varies {', '.join(stored.keys) or 'nothing'}"
    if [v.values for v in stored.variants] != [v.values for v in plan.variants]:
        return f"with other values of {', '.join(stored.keys)}"
    if stored.seed_range != plan.seed_range:
        return f"with seeds {stored.seed_range[0]} to {stored.seed_range[-1]}"
    if stored.engine != plan.engine:
        return f"on the {stored.engine} engine"
    if stored.variants != plan.variants:
        cause = "a key, a table or a strategy has changed"
        if stored.release != plan.release:
            cause += f", or a default since release {stored.release}"
        return f"of a different scenario ({cause})"
    return None
