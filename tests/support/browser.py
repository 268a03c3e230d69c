"""Chromium, for the tests of pages."""

import contextlib
import shutil

from playwright.sync_api import expect, sync_playwright

from support.processes import until
from support.programs import require

PATIENCE_MS = 90_000


@contextlib.contextmanager
def chromium():
    """Its headless shell if that is installed: the same engine, with no window to dress."""
    program = shutil.which("chromium-headless-shell") or require("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])


def box_of(locator):
    """Playwright does not try again if the element is drawn anew just as it is measured."""
    return until(locator.bounding_box, f"{locator} to be drawn")
