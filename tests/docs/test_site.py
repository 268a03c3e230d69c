"""The site works from a file, with no network. `make docs` holds its links and its navigation."""

import sys

from support import manual
from support.browser import chromium

ROOT = manual.DOCS.parent
# Three pages are enough here, and much quicker to build.
BUILD = """
import sys
from mkdocs.commands.build import build
from mkdocs.config import load_config

few = "*.md\\n!/index.md\\n!/commands.md\\n!/api/strategies.md"
build(load_config(site_dir=sys.argv[1], exclude_docs=few, strict=False))
"""


def test_a_reader_searches_it_on_a_phone_and_nothing_is_fetched(tmp_path):
    site = tmp_path / "site"
    manual.call([sys.executable, "-c", BUILD, site], ROOT)
    faults = []
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
        page.goto((site / "index.html").as_uri())
        page.click("header label[for=__search].md-header__button")
        page.get_by_role("textbox", name="Search").press_sequentially("PoolOutcome")
        page.click(".md-search-result__link[href*='api/strategies.html']")
        page.wait_for_url("**/api/strategies.html*")

        assert page.locator("pre", has_text="(PoolStrategy):").count() == 1
        assert page.locator("li", has_text="None if nothing was sold").count() == 1
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert "--tls-cert FILE" in (site / "commands.html").read_text("utf-8")
    assert not faults
