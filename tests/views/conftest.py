from urllib.parse import urlsplit

import pytest


@pytest.fixture
def page(browser):
    """At a laptop's size. It fails on a console error, a dialog or a request beyond loopback."""
    faults = []

    def requested(request):
        url = urlsplit(request.url)
        if url.hostname != "127.0.0.1" and url.scheme not in ("data", "blob", "file"):
            faults.append(request.url)

    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.set_default_timeout(60_000)
    page.on("console", lambda m: m.type in ("error", "warning") and faults.append(m.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", requested)
    yield page
    page.close()
    assert not faults
