"""A market's kinds of content as classes, found from what its agents take."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from gridparley.base.errors import InputError, suggest
from gridparley.protocols.catalogue import CALENDAR, kinds
from gridparley.protocols.fipa.acl import Content, Message, Reason
from gridparley.protocols.fipa.plain import is_plain, plain_content
from gridparley.protocols.schemas import contents_of


@functools.cache
def ontology(kind: str) -> Any:
    """The classes of a market's content, by the names that `gridparley schemas` gives them.

    Args:
        kind: A market's kind, or `"calendar"` for what is said between a calendar's sessions.

    Example:
        >>> ontology("pool").Offer(price="41.5", volume=100).model_dump_json()
        '{"type":"offer","price":"41.5","volume":"100"}'
    """
    if kind not in (known := [*kinds(), CALENDAR]):
        raise InputError(f"{kind}: unknown market; {suggest(kind, known)}")
    classes = [part for content in contents_of(kind) for part in _with_parts(content)]
    return SimpleNamespace(**{part.__name__: part for part in classes})


def _with_parts(annotation: Any) -> Iterator[type[BaseModel]]:
    inner = get_args(annotation)
    if not inner and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
        inner = tuple(field.annotation for field in annotation.model_fields.values())
    for part in inner:
        yield from _with_parts(part)


class Vocabulary:
    """Reads the content of a seat's market, or of all the markets of its calendar."""

    def __init__(self, market: Mapping[str, Any]) -> None:
        self._classes: dict[str, list[type[Content]]] = defaultdict(list)
        for rules in (market, *(entry["rules"] for entry in market.get("markets", ()))):
            for content in vars(ontology(rules["kind"])).values():
                if "type" in content.model_fields:
                    self._classes[content.model_fields["type"].default].append(content)

    def read(self, message: Message[Any], kind: Any) -> Content | None:
        """None if it is not of this market. `kind` is the `type` that its body names."""
        if is_plain(message.body):
            plain = plain_content(message.performative, message.body)
            complains = message.performative == "not-understood"
            return Reason(reason=message.body[:2000]) if complains else plain
        for content in self._classes.get(str(kind), ()):
            with contextlib.suppress(ValidationError, ArithmeticError):
                return content.model_validate_json(message.body)
        return None
