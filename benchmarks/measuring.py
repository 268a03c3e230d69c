"""Timing a function or a command, with the command's memory, and a row of the table."""

import contextlib
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import psutil

GRIDPARLEY = [sys.executable, "-m", "gridparley"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-headless-shell")
LIMIT_S = 400
SAMPLE_S = 0.1
MB = 10**6


class BenchmarkError(Exception):
    """The work failed or gave a wrong answer, so its time means nothing."""


class Row(NamedTuple):
    work: str
    figure: str
    peer: str = ""
    target: str = ""
    met: bool | None = None  # None where there is no target


@dataclass
class Usage:
    """Memory is resident size. A page that several processes share counts once for each."""

    wall_s: float = 0
    peak_mb: float = 0  # of the sum over the command's processes
    peak_mb_by_pid: dict[int, float] = field(default_factory=dict)


class Run(NamedTuple):
    folder: Path
    result: dict[str, Any]
    usage: Usage
    peak_mb_by_name: dict[str, float]

    @property
    def market_s(self) -> float:
        return self.result["timing"]["market_s"]

    def described(self) -> str:
        timing = self.result["timing"]
        return (
            f"{duration(self.usage.wall_s)} (start-up {duration(timing['startup_s'])}, market "
            f"{duration(self.market_s)}), {timing['messages']:,} messages, "
            f"{self.usage.peak_mb:,.0f} MB in all"
        )


def agree(what: str, ours: object, theirs: object) -> None:
    if ours != theirs:
        raise BenchmarkError(f"{what}: {ours!s:.200} differs from {theirs!s:.200}")


def without_chromium(work: str) -> Row:
    """In place of a figure that needs the browser."""
    return Row(work, "not measured: Chromium is not installed")


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def median_of(repeats: int, measure: Callable[[], float]) -> float:
    return statistics.median(measure() for _ in range(repeats))


def by_turns(repeats: int, *measures: Callable[[], float]) -> list[float]:
    """The median of each, for a ratio of two short times. A busy spell falls on all alike."""
    turns = [[measure() for measure in measures] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def seconds_of(work: Callable[..., object], *arguments: Any) -> float:
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def tenfold(work: str, small_s: float, large_s: float, most: int = 12) -> Row:
    figure = f"{large_s / small_s:.1f}× ({duration(small_s)} to {duration(large_s)})"
    return Row(work, figure, target=f"at most {most}×", met=large_s <= most * small_s)


def execute(
    command: Sequence[object],
    *,
    limit_s: float = LIMIT_S,
    out: Path | None = None,
    sample: Callable[[psutil.Process, Usage], None] | None = None,
) -> Usage:
    """Run a command to its end. Past the limit it is killed, with all that it started."""
    words, usage, ended = [str(word) for word in command], Usage(), threading.Event()

    def watch() -> None:
        while not ended.wait(SAMPLE_S if sample else 1):
            with contextlib.suppress(psutil.NoSuchProcess):
                if time.perf_counter() - began > limit_s:
                    _kill(psutil.Process(child.pid))
                elif sample:
                    sample(psutil.Process(child.pid), usage)

    with tempfile.TemporaryFile() as errors, Path(out or os.devnull).open("wb") as output:
        began = time.perf_counter()
        child = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=output, stderr=errors)
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            _, status, resources = os.wait4(child.pid, 0)
        except KeyboardInterrupt:
            _kill(psutil.Process(child.pid))
            raise
        finally:
            ended.set()
        usage.wall_s = time.perf_counter() - began
        watcher.join()
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            late = usage.wall_s > limit_s
            cause = f"took over {limit_s} s" if late else f"exited with {child.returncode}"
            said = errors.read()[-2000:].decode(errors="replace")
            raise BenchmarkError(f"{' '.join(words)} {cause}\n{said}".strip())
    # The kernel knows the largest single process's peak, which may fall between two samples.
    largest = resources.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    usage.peak_mb = max(usage.peak_mb, largest / MB)
    return usage


def _family(root: psutil.Process) -> list[psutil.Process]:
    return [root, *root.children(recursive=True)]


def _kill(root: psutil.Process) -> None:
    for process in _family(root):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def run_market(
    scenario: str | Path, *options: str, memory: bool = False, prefix: Sequence[str] = ()
) -> Run:
    """`gridparley run`, into the working directory. Sampling memory takes a little of the CPU."""
    folder = Path(tempfile.mkdtemp(dir="."), "run")
    pids: dict[str, int] = {}

    def sample(root: psutil.Process, usage: Usage) -> None:
        sizes = {process.pid: process.memory_info().rss / MB for process in _family(root)}
        usage.peak_mb = max(usage.peak_mb, sum(sizes.values()))
        for pid, size in sizes.items():
            usage.peak_mb_by_pid[pid] = max(size, usage.peak_mb_by_pid.get(pid, 0))
        with contextlib.suppress(FileNotFoundError):
            pids.update(json.loads((folder / "processes.json").read_bytes()))

    command = [*prefix, *GRIDPARLEY, "run", scenario, "--out", folder, *options]
    usage = execute(command, sample=sample if memory else None)
    result = json.loads((folder / "result.json").read_bytes())
    agree(f"the status of {scenario}", result["status"], "complete")
    peaks = {name: usage.peak_mb_by_pid.get(pid, 0) for name, pid in pids.items()}
    return Run(folder, result, usage, peaks)
