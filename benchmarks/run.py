"""Measure gridparley and its peers, and print a Markdown table of the figures and their targets.

The exit status is 1 if some work failed or a peer's answer differed from ours. A missed target is
only reported. Use a quiet machine: a busy one slows the two sides unequally.
"""

import argparse
import contextlib
import json
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import peers
import psutil
from groups import GROUPS
from measuring import BenchmarkError, Row, execute

GROUP_LIMIT_S = 900
OUTCOMES = {True: "met", False: "**missed**", None: ""}


def processor() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8")):
            return found[1]
    return platform.machine()


def prosody_version() -> str:
    if not (program := shutil.which("prosodyctl")):
        return "not installed"
    about = subprocess.run([program, "about"], capture_output=True, text=True, timeout=30)
    found = re.search(r"^Prosody (\S+)", about.stdout, re.MULTILINE)
    return found[1] if found else "of unknown version"


def print_setting() -> None:
    ours = {name: version(name) for name in ("gridparley", "spade", "pyjabber")}
    packages = ours | {"Prosody": prosody_version()} | peers.versions()
    print(
        f"- {processor()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB; "
        f"load average {os.getloadavg()[0]:.1f} at the start\n"
        f"- {platform.system()} {platform.machine()}, Python {platform.python_version()}\n"
        f"- {', '.join(f'{name} {number}' for name, number in packages.items())}\n"
    )


def measure(name: str) -> tuple[list[Row], str | None]:
    """A group's rows, and the error that cut it short, if any."""
    error = None
    with tempfile.TemporaryDirectory(prefix="gridparley-") as scratch, contextlib.chdir(scratch):
        out = Path("rows.jsonl")
        try:
            execute(
                [sys.executable, peers.HERE / "groups.py", name], limit_s=GROUP_LIMIT_S, out=out
            )
        except BenchmarkError as failure:
            error = str(failure)
        return [Row(*json.loads(line)) for line in out.read_bytes().splitlines()], error


def print_cells(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the groups to run (default: all)")
    parser.add_argument("--list", action="store_true", help="list the groups")
    arguments = parser.parse_args()
    if arguments.list:
        print("\n".join(f"{name:14}{group.about}" for name, group in GROUPS.items()))
        return 0
    names = list(dict.fromkeys(arguments.names or GROUPS))
    if unknown := [name for name in names if name not in GROUPS]:
        parser.error(f"no group is named {unknown[0]!r}; choose from {', '.join(GROUPS)}")
    if any(GROUPS[name].needs_peers for name in names):
        peers.install()
    # An installed package has its bytecode, and no user's output is unbuffered.
    for variable in ("PYTHONDONTWRITEBYTECODE", "PYTHONUNBUFFERED"):
        os.environ.pop(variable, None)
    print_setting()
    print_cells("Work", "Figure", "Peer's figure", "Target", "Outcome")
    print_cells(*["---"] * 5)
    began, outcomes, errors = time.monotonic(), [], []
    for name in names:
        rows, error = measure(name)
        for *cells, met in rows:
            print_cells(*cells, OUTCOMES[met])
            outcomes.append(met)
        if error:
            print_cells(f"The group `{name}`", "", "", "", "**failed**")
            errors.append(f"{name}: {error}")
    minutes = (time.monotonic() - began) / 60
    print(f"\n{outcomes.count(True)} met, {outcomes.count(False)} missed, in {minutes:.1f} min.")
    for error in errors:
        print(f"\n{error}", file=sys.stderr)
    return 1 if errors else 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except BenchmarkError as error:
        sys.exit(f"could not install the peers: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
