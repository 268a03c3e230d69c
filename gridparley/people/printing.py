"""The teacher's two pages, each a file that needs no server: the links, and the ranking."""

from pathlib import Path
from typing import Any

from gridparley.people.site import Site
from gridparley.protocols.core.forms import shown
from gridparley.protocols.core.setup import Setup

STATIC = Path(__file__).with_name("static")


def render(page: str, **values: Any) -> str:
    """One of the templates. Every text in it is escaped."""
    import jinja2

    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(STATIC), autoescape=True)
    templates.filters["shown"] = shown
    return templates.get_template(f"{page}.html").render(**values)


def links_page(setup: Setup[Any], site: Site) -> str:
    """A card for each seat, with its link as a QR code, to print and cut apart."""
    import segno

    cards = [
        (seat, site.url(name), segno.make_qr(site.url(name)).svg_data_uri(scale=4, light="#fff"))
        for name, seat in setup.seats.items()
        if name in site.tokens
    ]
    return render("links", setup=setup, cards=cards)
