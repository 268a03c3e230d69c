"""A process that a launcher started. It reports over its tether, and dies with the launcher."""

import contextlib
import gc
import importlib
import logging
import os
import re
import shutil
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from gridparley.agents.imports import import_spade_for_a_container
from gridparley.base.errors import InputError, RunError
from gridparley.deploy.limits import die_with_parent
from gridparley.deploy.nursery import serve_forks
from gridparley.deploy.tether import Tether

Reporter = Callable[[str, bool], None]

NO_DEBUGGER = "a container has no terminal for breakpoint(); to debug, run with --engine local"


def supervised(work: Callable[[Tether, Reporter], object]) -> None:
    """Do the work, tell the launcher how it goes, and end the process."""
    # A strategy's print must end up in the log, and it may not read what the launcher sends.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr
    tether = Tether(incoming, outgoing)
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    log = logging.getLogger("gridparley")
    log.setLevel(logging.DEBUG)
    sys.breakpointhook = lambda *arguments, **options: log.warning(NO_DEBUGGER)

    def report(line: str, news: bool) -> None:
        if news:
            log.info("%s", line)
        tether.say(line=line, news=news)

    def pass_on(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            first, _, rest = record.getMessage().partition("\n")
            tether.say(warning=first)
            if "BdbQuit" in rest:
                tether.say(warning=NO_DEBUGGER)
        return True

    log.addFilter(pass_on)
    status = 1
    try:
        log.info("started, pid %d", os.getpid())
        work(tether, report)
        log.info("finished")
        status = 0
    except (InputError, RunError) as error:
        tether.say(error=str(error))
        log.error("%s", error)
    except Exception as error:
        # A fault of the program itself. Replay would only meet it again, so ask for no restart.
        tether.say(error=f"{type(error).__name__}: {error} (its log has the details)")
        traceback.print_exc()
    finally:
        os._exit(status)  # all is on disk, and tearing down SPADE's imports takes 0.3 s


def as_told(listener: int | None = None) -> None:
    """Become the container, or the embedded server, that the launcher's first word describes.

    `listener` is the socket for people's pages.
    """
    die_with_parent()
    if listener is not None:
        os.set_inheritable(listener, False)

    def work(tether: Tether, report: Reporter) -> None:
        parcel = next(tether.answers())
        assert isinstance(parcel, dict)
        if "server" in parcel:
            from gridparley.deploy.embedded import serve

            serve(Path(parcel["server"]))
            return
        tether.begin_beating()
        import_spade_for_a_container()  # done already, unless it fails

        from gridparley.deploy.bundle import ContainerBundle, write_private
        from gridparley.deploy.container import Launched, run_bundle
        from gridparley.traces.schema import writing

        if far := "files" in parcel:
            state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
            folder = state / "gridparley" / re.sub(r"[^\w.@-]", "_", parcel["name"])
            files = {Path(name).name: text for name, text in parcel["files"].items()}
            with writing(folder):
                write_private(folder, files)
        else:
            folder = Path(parcel["folder"])

        def leave() -> None:
            logging.getLogger("gridparley").info("standing down, as the launcher says")
            if far:  # its mirror, or by now the trace, has all that this journal ever sent
                shutil.rmtree(folder, ignore_errors=True)

        tether.on_leaving = leave
        launched = Launched(tether, listener, *(parcel[key] for key in Launched._fields[2:]))
        run_bundle(ContainerBundle.read(folder), report, launched=launched)
        tether.say(state="stopped")
        if far:
            threading.Event().wait()  # for the word to leave

    supervised(work)


def nursery(link: socket.socket) -> NoReturn:
    """Do the imports of every child, and then fork them as the launcher asks."""
    if not sys.flags.safe_path:  # a fork of the command, which may have the user's folder there
        del sys.path[0]
    gc.disable()  # imports leave next to no garbage
    with contextlib.suppress(Exception):  # a child will meet the same error, and can report it
        import_spade_for_a_container()
        for module in ("container", "embedded"):
            importlib.import_module(f"gridparley.deploy.{module}")
    serve_forks(link, as_told)


def main(kind: str, *arguments: str) -> None:
    """Become a nursery of the launcher's children, or another program."""
    die_with_parent()
    if kind == "nursery":
        nursery(socket.socket(fileno=os.dup(0)))
    else:  # another program, which inherits only the death with the parent
        os.dup2(2, 1)
        os.execv(arguments[0], arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
