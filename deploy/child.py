"""A process that a launcher started. It reports in JSON lines, and dies when the launcher does."""

import json
import logging
import os
import re
import shutil
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gridparley.base.errors import InputError, RunError
from gridparley.deploy.limits import die_with_parent

Reporter = Callable[[str, bool], None]

TAKEOVER_S = 30.0  # for the last process on a far host to notice that its launcher has gone
NO_DEBUGGER = "a container has no terminal for breakpoint(); to debug, run with --engine local"


def supervised(work: Callable[[Reporter], object]) -> None:
    """Do the work, tell the launcher how it goes, and end the process."""
    # A strategy's print must end up in the log, and not among our reports.
    reports = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    log = logging.getLogger("gridparley")
    log.setLevel(logging.DEBUG)
    # Nor may it read what the launcher holds open.
    threading.Thread(target=_exit_when_abandoned, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.breakpointhook = lambda *arguments, **options: log.warning(NO_DEBUGGER)

    def tell(**word: Any) -> None:
        reports.write(json.dumps(word) + "\n")

    def report(line: str, news: bool) -> None:
        if news:
            log.info("%s", line)
        tell(line=line, news=news)

    def pass_on(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            first, _, rest = record.getMessage().partition("\n")
            tell(warning=first)
            if "BdbQuit" in rest:
                tell(warning=NO_DEBUGGER)
        return True

    log.addFilter(pass_on)
    status = 1
    try:
        log.info("started, pid %d", os.getpid())
        work(report)
        log.info("finished")
        status = 0
    except (InputError, RunError) as error:
        tell(error=str(error))
        log.error("%s", error)
    except Exception as error:
        # A fault of the program itself. Replay would only meet it again, so ask for no restart.
        tell(error=f"{type(error).__name__}: {error} (its log has the details)")
        traceback.print_exc()
    finally:
        os._exit(status)  # all is on disk, and tearing down SPADE's imports takes 0.3 s


def _exit_when_abandoned(pipe: int) -> None:
    """The launcher holds our standard input open, and this works over ssh too."""
    while os.read(pipe, 1):
        pass
    os._exit(1)


def container(folder: Path, began: float) -> None:
    """Run the container whose bundle is in this folder."""

    def work(report: Reporter) -> None:
        from gridparley.deploy.bundle import ContainerBundle
        from gridparley.deploy.container import run_bundle

        run_bundle(ContainerBundle.read(folder), report, began=began, patience_s=TAKEOVER_S)

    supervised(work)


def far_container() -> None:
    """Over ssh: the bundle comes on standard input, so no secret stands in a command line."""
    die_with_parent()
    parcel = json.loads(sys.stdin.buffer.readline())

    def work(report: Reporter) -> None:
        from gridparley.deploy.bundle import ContainerBundle, write_private
        from gridparley.deploy.container import run_bundle
        from gridparley.traces.schema import writing

        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
        folder = state / "gridparley" / re.sub(r"[^\w.-]", "_", parcel["name"])
        with writing(folder):
            write_private(folder, {Path(name).name: text for name, text in parcel["files"].items()})
        if run_bundle(ContainerBundle.read(folder), report, patience_s=TAKEOVER_S) != "keep":
            shutil.rmtree(folder)

    supervised(work)


def embedded(folder: Path) -> None:
    """Run the embedded server whose bundle is in this folder."""

    def work(report: Reporter) -> None:
        from gridparley.deploy.embedded import serve

        serve(folder)

    supervised(work)


def main(kind: str, *arguments: str) -> None:
    """Become a container, the embedded server, or another program."""
    die_with_parent()
    if kind == "container":
        container(Path(arguments[0]), float(arguments[1]))
    elif kind == "embedded":
        embedded(Path(arguments[0]))
    else:  # another program, which inherits only the death with the parent
        os.dup2(2, 1)
        os.execv(arguments[0], arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
