"""Content that is empty or plain text, as FIPA platforms send where the performative says all."""

import dataclasses
import re
from typing import Any

from gridparley.protocols.fipa.acl import DONE, Content, Message, Reason
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD, Conversation

_OBJECT = re.compile(r"\s*\{(?!\s*\}\s*$)")
_REASONS = ("refuse", "failure", "reject-proposal")
_ASSENTS = ("agree", "inform", "confirm")


def is_plain(body: str) -> bool:
    """Whatever begins like a JSON object with keys is held to the schemas, even if it is broken."""
    return not _OBJECT.match(body)


def plain_content(performative: str, body: str) -> Content | None:
    """What a plain message means in any market. None if its performative needs real content."""
    if performative in _REASONS:
        return _reason(body)
    return DONE if performative in _ASSENTS else None


def bare(content: type[Content]) -> Content | None:
    """A content with nothing filled in, if it has no field that must be."""
    fields = content.model_fields
    return (
        content()
        if "type" in fields and not any(f.is_required() for f in fields.values())
        else None
    )


def for_machine(message: Message[Any], turn: Conversation | None) -> Message[Any]:
    """An outside agent's message as handlers see it, while the trace keeps it as it came.

    A `not-understood` that ends a call becomes the usual way to decline it, so that no market
    needs a handler for one.
    """
    if message.performative == NOT_UNDERSTOOD:
        performative = "failure" if turn and turn[0] == "accepted" else "refuse"
        return dataclasses.replace(
            message, performative=performative, content=_reason(message.body)
        )
    return dataclasses.replace(message) if is_plain(message.body) else message


def _reason(body: str) -> Reason:
    return Reason(reason=body.strip()[:2000])
