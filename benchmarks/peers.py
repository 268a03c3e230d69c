"""The peers' own virtual environment, and calls to the drivers that run in it."""

import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from measuring import execute

HERE = Path(__file__).resolve().parent
PINS = HERE / "peers.txt"
ENVIRONMENT = HERE / ".peers"
PYTHON = ENVIRONMENT / "bin" / "python"
NAMES = ("assume-framework", "mango-agents", "order-matching")


def install() -> None:
    installed = ENVIRONMENT / PINS.name
    if installed.exists() and installed.read_bytes() == PINS.read_bytes():
        return
    print(f"installing the peers in {ENVIRONMENT}", file=sys.stderr)
    execute([sys.executable, "-m", "venv", ENVIRONMENT])
    execute([PYTHON, "-m", "pip", "install", "--quiet", "-r", PINS], limit_s=900)
    installed.write_bytes(PINS.read_bytes())


def versions() -> dict[str, str]:
    pinned = dict(re.findall(r"^([\w-]+)\S*==(\S+)", PINS.read_text("utf-8"), re.MULTILINE))
    return {name: pinned[name] for name in NAMES}


def call(driver: str, **job: Any) -> Any:
    """A driver reads its job from one JSON file and answers in another, for peers print freely."""
    with tempfile.TemporaryDirectory() as scratch:
        asked, answered = Path(scratch, "job.json"), Path(scratch, "answer.json")
        asked.write_text(json.dumps(job, default=float), "utf-8")
        execute([PYTHON, HERE / "drivers" / f"{driver}.py", asked, answered], limit_s=300)
        return json.loads(answered.read_bytes())
