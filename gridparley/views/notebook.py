"""Blocks as a notebook shows them: a card of HTML, or one picture as a plotly figure."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from gridparley.base.errors import InputError, suggest
from gridparley.views.blocks import Block, Heading, Picture, unfolded
from gridparley.views.pages import plain_plot, render
from gridparley.views.palette import COLOURS, GREY

CAPTION_WIDTH = 110  # characters; plotly does not wrap a text
LINE_PX = 17


def card(title: str, subtitle: str, blocks: Iterable[Block]) -> str:
    """Facts, texts and tables, with no script and no style that could reach the notebook."""
    return render("card.html", title=title, subtitle=subtitle, blocks=list(blocks))


def named_pictures(blocks: Iterable[Block]) -> dict[str, Picture]:
    """By title. Where two have the same, each takes the heading above it too."""
    heading, found = "", list[tuple[str, Picture]]()
    for block in unfolded(blocks):
        if isinstance(block, Heading):
            heading = block.text
        elif isinstance(block, Picture):
            found.append((heading, block))
    titles = [picture.title for _, picture in found]
    named = {}
    for heading, picture in found:
        name = picture.title
        name = f"{heading}: {name}" if heading and titles.count(name) > 1 else name
        named[name] = picture._replace(title=name)
    return named


def pick(options: Mapping[str, Any], wanted: object, what: str) -> str:
    """The name that is `wanted`, or else the first that holds it, in any case and with _ or -."""
    if not options:
        raise InputError(f"there is no {what} to draw")
    if wanted is None:
        return next(iter(options))
    word, keys = _folded(str(wanted)), {name: _folded(name) for name in options}
    for fits in (str.__eq__, lambda key, word: f" {word} " in f" {key} ", str.__contains__):
        for name in (name for name, key in keys.items() if fits(key, word)):
            return name
    raise InputError(f"no {what} is named {wanted!r}; {suggest(str(wanted), options)}")


def _folded(name: str) -> str:
    return name.casefold().replace("_", " ").replace("-", " ")


def as_figure(picture: Picture, choice: object = None) -> Any:
    """A plotly figure, with the picture's title and its caption."""
    import plotly.graph_objects as go

    plot, title = picture.plot, picture.title
    if picture.choices:
        chosen = pick(picture.choices, picture.chosen if choice is None else choice, "choice")
        plot, title = picture.choices[chosen], f"{title}: {chosen}"
    elif choice is not None:
        raise InputError(f"the picture {title!r} has no choices")
    title, *caption = plain_plot([title, *textwrap.wrap(picture.caption, CAPTION_WIDTH)])
    figure = go.Figure(plain_plot(plot))
    head = 50 + LINE_PX * len(caption)
    figure.layout.template = _template()  # in place of plotly's own
    figure.update_layout(
        title={"text": title, "subtitle": {"text": "<br>".join(caption)}},
        height=(figure.layout.height or 380) + head,
        margin_t=head + 40,
    )
    return figure


def _template() -> dict[str, Any]:
    """The look of the report's pictures."""
    axis = {"automargin": True, "gridcolor": "#e9edf2", "linecolor": "#bfc8d4", "zeroline": False}
    layout = {
        "colorway": COLOURS,
        "hovermode": "closest",
        "legend": {"traceorder": "normal"},
        "margin": {"l": 64, "r": 24, "b": 48},
        "title": {
            **{"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 28}},
            "subtitle": {"font": {"size": 12, "color": GREY}},
        },
        "xaxis": {**axis, "showline": True},
        "yaxis": axis,
    }
    return {"layout": layout}
