"""The command line: finds the command, and turns errors into messages and exit statuses."""

import gc
import io
import os
import signal
import sys
import threading
from importlib import import_module
from typing import Any

import click

from gridparley.base.garbage import SELDOM
from gridparley.deploy.hashing import restart_with_one_hash_seed

FAILED, BAD_INPUT = 1, 2
MAX_PROBLEMS = 100

# Each is a module of gridparley.cli. The summaries stand here so that --help imports none.
COMMANDS = {
    "run": "Run a scenario and print its trades.",
    "examples": "List the examples, or copy one out to edit.",
    "check": "Report every problem in a scenario.",
    "clear": "Clear a file of orders.",
    "import": "Write a MATPOWER case as a scenario with nodal prices.",
    "sweep": "Run every combination of settings and seeds, and compare them.",
    "reproduce": "Run the five papers' experiments, and set their figures beside ours.",
    "trace": "Print a run's messages.",
    "why": "Say what became of an agent's bids, and why.",
    "inspect": "Explore a run in the browser.",
    "report": "Write a run's summary and pictures as one HTML file.",
    "diff": "Say how two runs differ, and who gained and lost.",
    "verify": "Derive a run's trades again from its trace.",
    "status": "Say where a run stands, and how its containers are.",
    "control": "Pause, step, continue or stop a run, or move a container.",
    "resume": "Finish an interrupted run.",
    "gather": "Add journals that were missing when a run ended.",
    "deploy": "Write the bundles for a run on several hosts.",
    "server": "Start Prosody from its bundle.",
    "container": "Run one container from its bundle.",
    "gateway": "Give an outside seat to an agent of a JADE platform.",
    "schemas": "Print the JSON Schemas of a market's messages.",
}
RUN_STRATEGIES = {"run", "resume", "container", "deploy", "sweep"}  # themselves, or their forks


def _open_closed_streams() -> None:
    """As after `2>&-`. Otherwise the next file or socket would get that stream's number."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            nothing = os.open(os.devnull, os.O_RDWR)  # the lowest free number
            os.set_inheritable(nothing, True)
            setattr(sys, name, os.fdopen(nothing, mode, errors="replace", closefd=False))


class Commands(click.Group):
    """Imports a command's module only when that command is given."""

    def main(self, args: Any = None, *more: Any, **options: Any) -> Any:
        _open_closed_streams()
        if args is None and set(sys.argv[1:2]) & RUN_STRATEGIES:
            restart_with_one_hash_seed()
        return super().main(args, *more, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        gc.disable()
        command: click.Command = import_module(f"gridparley.cli.{cmd_name}").command
        gc.freeze()  # modules live to the end, and looking through them costs a tenth of `check`
        gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        gc.set_threshold(*SELDOM)  # books and traces are many objects, with no cycles
        from gridparley.base.errors import InputError, RunError

        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # as tidy an end as Ctrl-C
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding == "ascii":
            sys.stdout.reconfigure(encoding="utf-8")  # names need not be ASCII
        try:
            return super().invoke(ctx)
        except InputError as error:
            for problem in error.problems[:MAX_PROBLEMS]:
                click.echo(f"error: {problem}", err=True)
            if (more := len(error.problems) - MAX_PROBLEMS) > 0:
                click.echo(f"and {more:,} more problems", err=True)
            ctx.exit(BAD_INPUT)
        except RunError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(FAILED)
        except MemoryError as error:
            error.__traceback__ = None  # its frames hold what filled the memory
            gc.collect()
            cause = "the input is too large for the memory that this process may use"
            click.echo(f"error: {cause}; make it smaller, or allow more memory", err=True)
            ctx.exit(BAD_INPUT)
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="gridparley")
def main() -> None:
    """A laboratory for electricity markets, run as agents over XMPP.

    Start with: gridparley run direct-procurement
    """
