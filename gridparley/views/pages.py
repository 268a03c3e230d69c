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

from gridparley.base.display import shown
from gridparley.traces.folder import write_whole
from gridparley.views.blocks import Block, Picture

if TYPE_CHECKING:
    from jinja2 import Environment

ASSETS = Path(__file__).with_name("assets")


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
        if any(isinstance(block, Picture) for block in blocks)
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


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def plain_plot(value: Any) -> Any:
    """Plotly obeys some tags and placeholders in any text, so all but templates are escaped."""
    if isinstance(value, str):
        return escape(value, quote=False).replace("%{", "%&#123;")
    if isinstance(value, Decimal | float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {
            key: item if key in ("hovertemplate", "texttemplate", "bdata") else plain_plot(item)
            for key, item in value.items()
            if key != "template"  # pictures.js has the one style
        }
    if hasattr(value, "to_plotly_json"):
        return plain_plot(value.to_plotly_json())
    if hasattr(value, "tolist"):
        return plain_plot(value.tolist())
    return [plain_plot(item) for item in value]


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
    templates.tests["numeric"] = _is_number
    return templates
