"""Self-contained HTML pages of facts, pictures and tables, which open offline."""

import functools
import json
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridparley.base.display import common_places, is_number, shown
from gridparley.base.errors import InputError
from gridparley.traces.folder import write_whole
from gridparley.views.blocks import Block, Picture, unfolded

if TYPE_CHECKING:
    from jinja2 import Environment

ASSETS = Path(__file__).with_name("assets")
_XY = ("scatter", "scattergl", "bar")


def render_page(title: str, blocks: Iterable[Block], subtitle: str = "") -> str:
    """A whole page as HTML, with its style and scripts inside it."""
    blocks = list(blocks)
    scripts = [plotly_script(), ASSETS / "pictures.js"]
    return render(
        "page.html",
        title=title,
        subtitle=subtitle,
        blocks=blocks,
        style=(ASSETS / "page.css").read_text("utf-8"),
        scripts=[path.read_text("utf-8") for path in scripts]
        if any(isinstance(block, Picture) for block in unfolded(blocks))
        else [],
    )


def write_page(path: Path, title: str, blocks: Iterable[Block], subtitle: str = "") -> Path:
    """Write a page whole or not at all, and give its path."""
    write_whole(path, render_page(title, blocks, subtitle))
    return path


def render(template: str, **values: Any) -> str:
    """Fill one of the templates in `assets`."""
    return _templates().get_template(template).render(values)


def plotly_script() -> Path:
    """Found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def check_page_path(path: Path) -> None:
    """Raises InputError unless a page can have this name."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a page's name must end in .html")
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such folder")


def plain_plot(value: Any) -> Any:
    """Plotly obeys some tags and placeholders in any text, so all but templates are escaped."""
    if isinstance(value, str):
        return escape(value, quote=False).replace("%{", "%&#123;")
    if isinstance(value, Decimal | float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        plain = {
            key: item if key in ("hovertemplate", "texttemplate", "bdata") else plain_plot(item)
            for key, item in value.items()
            if key != "template"  # pictures.js has the one style
        }
        return _with_hover_formats(plain) if isinstance(plain.get("data"), list) else plain
    if hasattr(value, "to_plotly_json"):
        return plain_plot(value.to_plotly_json())
    if hasattr(value, "tolist"):
        return plain_plot(value.tolist())
    return [plain_plot(item) for item in value]


def _with_hover_formats(plot: dict[str, Any]) -> dict[str, Any]:
    """Under the pointer, `%{x}` and `%{y}` are rounded as a column of their values would be."""
    for part in plot["data"]:
        for name in "xy" if isinstance(part, dict) and part.get("type", "bar") in _XY else "":
            values, axis = part.get(name), (plot.get("layout") or {}).get(f"{name}axis", {})
            numbers = isinstance(values, list) and any(map(is_number, values))
            if (
                numbers
                and "hoverformat" not in axis
                and axis.get("type") in (None, "linear", "log")
            ):
                part.setdefault(f"{name}hoverformat", f",.{common_places(values)}~f")
    return plot


def _plots(picture: Picture) -> str:
    """JSON that may stand inside a script element."""
    plots = list(picture.choices.values()) if picture.choices else [picture.plot]
    return json.dumps(plain_plot(plots), separators=(",", ":")).replace("<", "\\u003c")


@functools.cache
def _templates() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    templates = Environment(
        loader=FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"shown": shown, "plots": _plots, "kind": lambda b: type(b).__name__}
    return templates
