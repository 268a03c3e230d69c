"""Starts the two processes of `ContractNet.java`, and prints each round's time and messages.

JADE has no authentication, so this is run in a network namespace that has only loopback.
"""

import contextlib
import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).with_name("ContractNet.java")
PORT = "1099"


def lines(process: subprocess.Popen[str], first_word: str) -> Iterator[list[str]]:
    for line in process.stdout:
        if line.startswith(first_word):
            yield line.split()[1:]
    sys.exit("a process of JADE has ended early")


def measure(jar: str, gencos: str, accepted: str, rounds: str) -> list[tuple[float, int]]:
    with contextlib.ExitStack() as stack:

        def start(part: str) -> subprocess.Popen[str]:
            command = ["java", "-cp", jar, SOURCE, part, PORT, gencos, accepted, rounds]
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            next(lines(process, "ready"))
            return process

        exchange, _ = start("exchange"), start("gencos")
        print(file=exchange.stdin, flush=True)
        timed = zip(range(int(rounds)), lines(exchange, "round "), strict=False)
        return [(int(ns) / 1e9, int(messages)) for _, (ns, messages) in timed]


if __name__ == "__main__":
    routes = Path("/proc/net/route").read_text("ascii").splitlines()[1:]
    if routes or "lo" not in dict(socket.if_nameindex()).values():
        sys.exit("this is to be run in a network namespace of its own")
    print(json.dumps(measure(*sys.argv[1:])))
