"""Stands for one far container among the launcher's children. Killing it kills that container.

It passes its standard input to the launcher's link with that host, and gives out the container's
output and exit status as its own. It is run as a file, and imports nothing of ours, to stay small.
"""

import os
import socket
import sys
import threading

OUT, ERRORS, EXIT = b"o", b"e", b"x"  # the first byte of each line from the link
LOST = 255  # as ssh exits when its connection fails


def main(path: str) -> int:
    """Returns the container's exit status."""
    link = socket.socket(socket.AF_UNIX)
    link.connect(path)

    def feed() -> None:
        while data := os.read(0, 65536):
            link.sendall(data)
        os._exit(1)  # the launcher is gone

    threading.Thread(target=feed, daemon=True).start()
    for line in link.makefile("rb"):
        if line[:1] == EXIT:
            return int(line[1:])
        stream = sys.stdout.buffer if line[:1] == OUT else sys.stderr.buffer
        stream.write(line[1:])
        stream.flush()
    return LOST


if __name__ == "__main__":
    os._exit(main(sys.argv[1]))
