"""Starts the command as a fork of a process that has done its imports.

Those would be a third of the suite's time. A fork is a real process, with its own session,
streams, folder and environment. A test with `cold=True`, such as the tutorial's, starts the
installed program instead.
"""

import atexit
import contextlib
import ctypes
import functools
import gc
import importlib
import json
import os
import pkgutil
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path

from gridparley.deploy.hashing import ONE_HASH_SEED
from gridparley.deploy.limits import die_with_parent
from gridparley.deploy.nursery import Nursery, serve_forks

GRIDPARLEY = str(Path(sys.executable).with_name("gridparley"))
CLONE_NEWNET = 0x40000000
_lock = threading.Lock()


def _for_python(environment):
    """What only a new interpreter would heed."""
    return {k: v for k, v in environment.items() if k.startswith("PYTHON") and k != "PYTHONPATH"}


_AT_FIRST = _for_python(os.environ)


def fits(command, env=None, cwd=None, **others):
    """Whether a fork would be all that this command line asks for."""
    program = command[4] if command[1:3] == ["netns", "exec"] else command[0]
    return program == GRIDPARLEY and not others and _for_python(env or os.environ) == _AT_FIRST


@functools.cache
def _nursery():
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__], stdin=theirs, stdout=subprocess.DEVNULL,
            env=os.environ | ONE_HASH_SEED, start_new_session=True,
        )  # fmt: skip
    atexit.register((nursery := Nursery(ours, process.pid, process.wait)).close)
    return nursery


class Fork:
    """As much of `subprocess.Popen` as the tests need."""

    def __init__(self, command, stdout, stderr, env=None, cwd=None):
        self.args = command
        order = command, str(Path(cwd or ".").resolve()), {**(env or os.environ), **ONE_HASH_SEED}
        ours, theirs = socket.socketpair()
        with ours, theirs:
            with _lock:
                nursery = _nursery()
            self._forked = nursery.fork([theirs.fileno(), stdout.fileno(), stderr.fileno()])
            ours.sendall(json.dumps(order).encode() + b"\n")
            theirs.close()
            ours.recv(1)  # it has a session of its own by now, and is on its host
        self.pid = self._forked.pid

    def poll(self):
        return self._forked.poll()

    def wait(self, timeout=float("inf")):
        give_up = time.monotonic() + timeout
        while (status := self.poll()) is None:
            if time.monotonic() > give_up:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.02)
        return status

    def send_signal(self, number):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)


def _become():
    status = 1
    try:
        with open(0, "rb", closefd=False) as told:
            command, folder, environment = json.loads(told.readline())
        if command[0] != GRIDPARLEY:
            with Path("/var/run/netns", command[3]).open() as host:
                assert ctypes.CDLL(None).setns(host.fileno(), CLONE_NEWNET) == 0
        with Path(os.devnull).open() as nothing:
            os.dup2(nothing.fileno(), 0)
        die_with_parent()
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
        sys.argv = command[command.index(GRIDPARLEY) :]
        sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
        sys.stderr = open(2, "w", 1, errors="backslashreplace", closefd=False)  # noqa: SIM115
        importlib.import_module("gridparley.cli").main()
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        try:
            atexit._run_exitfuncs()
            sys.stdout.flush()
        finally:
            os._exit(status)


def _serve():
    gc.disable()
    import gridparley
    from gridparley.agents.imports import import_spade_for_a_container
    from gridparley.base.keys import Keys

    import_spade_for_a_container()
    for module in pkgutil.walk_packages(gridparley.__path__, "gridparley."):
        part = module.name.split(".")[1]
        if part in ("cli", "deploy", "engines", "people", "protocols", "traces", "views"):
            importlib.import_module(module.name)
    importlib.import_module("numpy.random")
    models = [Keys]
    for model in models:
        models += model.__subclasses__()
        model.model_rebuild(raise_errors=False)
    serve_forks(socket.socket(fileno=os.dup(0)), _become)


if __name__ == "__main__":
    _serve()
