import gc
import os
import signal
from itertools import chain, groupby

import pytest
from hypothesis import HealthCheck, settings

from gridparley.base.garbage import SELDOM

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")

# A shell's background job ignores Ctrl-C, and so would every process that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Its threads spin while they wait, which takes the cores from other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Or each new process would read every installed package's entry points, and every public CA.
os.environ |= {"PYDANTIC_DISABLE_PLUGINS": "1", "SSL_CERT_FILE": os.devnull}

pytest.register_assert_rewrite("support")


@pytest.fixture(scope="module")
def browser():
    from support.browser import chromium  # only after the line above

    with chromium() as browser:
        yield browser


def pytest_collectstart():
    gc.disable()  # imports leave next to no garbage


def pytest_collection_finish():
    """Every module is loaded by now, and looking through them all slows each collection."""
    gc.freeze()
    gc.set_threshold(*SELDOM)
    gc.enable()


def pytest_collection_modifyitems(items):
    """Tests of deployments often wait, and must not be left to the end with a core idle.

    Each worker begins with an equal slice of the list. So their files open all slices but one.
    """
    workers, count = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")), len(items)
    waiting = [item for item in items if item.path.parent.name == "deploy"]
    files = [list(tests) for _, tests in groupby(waiting, lambda item: item.path)]
    items[:] = [item for item in items if item.path.parent.name != "deploy"]
    for number in range(slices := max(workers - 1, 1)):
        start = number * count // workers
        items[start:start] = chain(*files[number::slices])
