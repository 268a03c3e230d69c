"""Does what a page of the manual tells its reader to do, and checks what it says they will see."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from support.processes import GRIDPARLEY, PATIENCE_S, Process

DOCS = Path(__file__).parents[2] / "docs"
PAGES = [*sorted(DOCS.parent.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r'^```(\w+)(?: title="(.+)")?\n((?s:.*?))^```$', re.MULTILINE)
NEEDS_NO_SHELL = re.compile(r"""gridparley (?:[-\w .,:=/]|'[^']*'|"[^"$`\\]*")+""")


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page):
    return [Block(*found) for found in FENCE.findall((DOCS / page).read_text("utf-8"))]


def write_files(page, folder):
    """Blocks with a file's name as their title. Several of one name make one file."""
    for block in blocks(page):
        if "." in block.title:
            with (folder / block.title).open("a", encoding="utf-8") as file:
                file.write(block.text + "\n")


def install(folder, entry_points):
    """A distribution's metadata, as pip leaves it. Returns the environment that finds it."""
    metadata = folder / "my_lab-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in entries.items())
            for group, entries in entry_points.items()
        )
    )
    return {"PYTHONPATH": str(folder)}


def call(command, folder, env=None, status=0, cold=False):
    """Runs a command as a user would, with this installation first on the path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": {**os.environ, "PATH": path, **(env or {})}}
    if (shell := isinstance(command, str)) and NEEDS_NO_SHELL.fullmatch(command) and not cold:
        with Process(GRIDPARLEY, *shlex.split(command)[1:], **options) as process:
            ended = process.popen.wait(PATIENCE_S)
            done = subprocess.CompletedProcess(command, ended, process.out, process.err)
    else:
        done = subprocess.run(command, shell=shell, capture_output=True, text=True, **options)
    assert done.returncode == status, (command, done.stdout, done.stderr)
    return done


def follow(page, folder, env=None, cold=False):
    """Runs the commands and scripts. Returns how many there were."""
    steps, printed = 0, ""
    for language, title, text in blocks(page):
        if language == "console":
            for step in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                _check(shown or "...\n", call(command, folder, env, cold=cold).stdout)
                steps += 1
        elif language == "python" and not title:
            (folder / "script.py").write_text(text, "utf-8")
            printed = call([sys.executable, "script.py"], folder, env).stdout
            steps += 1
        elif title == "output":
            _check(text, printed)
    return steps


def _check(shown, printed):
    """A line of three dots stands for any lines."""
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else re.escape(line) + r" *\n" for line in shown.splitlines()
    )
    assert re.fullmatch(pattern, printed), f"the page shows:\n{shown}\nbut it prints:\n{printed}"
