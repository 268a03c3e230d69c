"""Programs that some tests need beyond Python."""

import os
import shutil

import pytest


def unavailable(reason):
    """A plain clone passes without these tests, but CI may not."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def require(program):
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")
    return path or unavailable(f"{program} is not installed")
