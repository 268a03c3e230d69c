"""What the drivers share. They run in the peers' environment, which has no gridparley."""

import contextlib
import json
import multiprocessing
import socket
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Address = tuple[str, int]

LOOPBACK = "127.0.0.1"
START_S = 90


def serve(measure: Callable[..., Any]) -> None:
    asked, answered = map(Path, sys.argv[1:])
    answered.write_text(json.dumps(measure(**json.loads(asked.read_bytes()))), "utf-8")


def two_addresses() -> tuple[Address, Address]:
    with socket.create_server((LOOPBACK, 0)) as one, socket.create_server((LOOPBACK, 0)) as other:
        return one.getsockname(), other.getsockname()


@contextlib.contextmanager
def second_process(work: Callable[..., None], *arguments: Any) -> Iterator[None]:
    """`work` is given an event first, which it sets once it is listening."""
    context = multiprocessing.get_context("spawn")
    listening = context.Event()
    process = context.Process(target=work, args=(listening, *arguments), daemon=True)
    process.start()
    try:
        if not listening.wait(START_S):
            raise TimeoutError("the second process did not start")
        yield
    finally:
        process.kill()
        process.join(START_S)
