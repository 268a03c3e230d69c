"""What the operating system must grant: open files, a free port, and death with the parent."""

import contextlib
import ctypes
import os
import random
import resource
import signal
import socket
import sys
from collections.abc import Iterator

from gridparley.base.errors import RunError

SPARE_FILES = 64
PR_SET_PDEATHSIG = 1


def allow_connections(count: int) -> None:
    """Raise the limit on open files, for this process and those that it starts."""
    needed = count + SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= 2 * needed:
        return
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise RunError(
            f"{count:,} connections need {needed:,} open files, and the hard limit here is "
            f"{hard:,} (ulimit -Hn). Have it raised, or use --link shared"
        )
    # Twice as many, for new connections may come before the server has noticed the old ones die.
    wanted = 2 * needed if hard == resource.RLIM_INFINITY else min(hard, 2 * needed)
    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


@contextlib.contextmanager
def reserve_port(preferred: int | None = None) -> Iterator[int]:
    """A free TCP port that stays ours while its server starts or restarts.

    It lies below the range that outgoing connections use. Other runs keep off it, since each holds
    its port's UDP twin, on loopback and never read.
    """
    for port in (
        [preferred] if preferred else random.SystemRandom().sample(range(20_000, 32_000), 99)
    ):
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", port))
                socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                continue
            yield port
            return
    raise RunError(f"the port {preferred} is in use" if preferred else "found no free port")


def die_with_parent() -> None:
    """On Linux this holds across exec, and even for a process that is hung."""
    if sys.platform == "linux":
        parent = os.getppid()
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
