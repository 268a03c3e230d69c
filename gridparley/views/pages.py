"""Self-contained HTML pages of facts, pictures and tables, which open offline."""

import functools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gridparley.traces.folder import write_whole

if TYPE_CHECKING:
    from jinja2 import Environment

ASSETS = Path(__file__).with_name("assets")

# After Okabe and Ito, so that they differ for colour-blind readers too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#b8569a", "#c98a00", "#3fa0d8", "#5b4bb7", "#4a5568")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x")

Figure = Any  # a plotly Figure, or a dictionary with `data` and `layout`


class Heading(NamedTuple):
    text: str


class Text(NamedTuple):
    text: str
    warning: bool = False


class Facts(NamedTuple):
    """A row of headline figures, by label."""

    values: Mapping[str, Any]


class Picture(NamedTuple):
    """Two stand side by side unless `wide`. With `choices`, the reader picks one of several."""

    title: str
    figure: Figure = None
    caption: str = ""
    wide: bool = False
    choices: Mapping[str, Figure] | None = None
    chosen: str | None = None


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""


Block = Heading | Text | Facts | Picture | Table


def render_page(title: str, blocks: Iterable[Block], subtitle: str = "") -> str:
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
    write_whole(path, render_page(title, blocks, subtitle))
    return path


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def plotly_script() -> Path:
    """Found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    assert spec and spec.origin
    return Path(spec.origin).with_name("package_data") / "plotly.min.js"


def shown(value: Any) -> str:
    """A value as a page shows it. A Decimal keeps all its digits; a float keeps six decimals."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float | Decimal):
        text = f"{value:,}" if isinstance(value, int) else f"{value:,f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    return str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """Plotly obeys some tags and placeholders in any text, so all but templates are escaped."""
    if isinstance(value, str):
        return escape(value, quote=False).replace("%{", "%&#123;")
    if isinstance(value, Decimal | float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {
            key: item if key in ("hovertemplate", "texttemplate", "bdata") else _plain(item)
            for key, item in value.items()
            if key != "template"  # pictures.js has the one style
        }
    if hasattr(value, "to_plotly_json"):
        return _plain(value.to_plotly_json())
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return [_plain(item) for item in value]


def _figures(picture: Picture) -> str:
    """JSON that may stand inside a script element."""
    figures = list(picture.choices.values()) if picture.choices else [picture.figure]
    return json.dumps(_plain(figures), separators=(",", ":")).replace("<", "\\u003c")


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
    templates.filters |= {"shown": shown, "figures": _figures, "kind": lambda b: type(b).__name__}
    templates.tests["numeric"] = _is_number
    return templates
