import gc
import os
import signal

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
    """The tests that wait longest go first, so that no core is idle at the end."""
    waiting = ("test_packaged_servers.py", "test_failover.py", "test_cluster.py")
    items.sort(key=lambda item: item.path.name not in waiting)
