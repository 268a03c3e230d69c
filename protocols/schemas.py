"""The JSON Schema of a market's message content, made from its machines' handlers."""

from collections.abc import Collection
from typing import Any

from pydantic.json_schema import models_json_schema

from gridparley.protocols.catalogue import find_design
from gridparley.protocols.core.design import MarketDesign
from gridparley.protocols.core.directory import Directory
from gridparley.protocols.core.iso import Iso
from gridparley.protocols.core.machine import PARTICIPANTS
from gridparley.protocols.core.resending import Resend, Resent
from gridparley.protocols.fipa.acl import DIRECTORY, EXCHANGE, ISO, Content


def _machines(design: MarketDesign) -> dict[str, Any]:
    officials = {DIRECTORY: Directory, EXCHANGE: design.exchange, ISO: design.iso or Iso}
    return officials | dict(design.participants)


def contents_of(kind: str) -> list[type[Content]]:
    """Every kind of content that is said in this market."""
    machines = _machines(find_design(kind)).values()
    handled = (content for machine in machines for _, content in machine.handlers)
    return [*dict.fromkeys(handled), Resend, Resent]


def content_schema(kind: str) -> dict[str, Any]:
    """Any body in this market meets it. `x-accepts` says who takes what, and from whom."""
    design = find_design(kind)
    machines, contents = _machines(design), contents_of(kind)
    references, schema = models_json_schema([(content, "validation") for content in contents])
    for reference in references.values():
        definition = schema["$defs"][reference["$ref"].rpartition("/")[2]]
        definition["required"] = ["type", *definition.get("required", ())]
    accepts = {
        agent: [
            {"performative": performative, "type": content.model_fields["type"].default}
            | ({"from": _senders(handler.senders, design)} if handler.senders else {})
            for (performative, content), handler in machine.handlers.items()
        ]
        for agent, machine in machines.items()
    }
    for agent, taken in accepts.items():  # delivery, which needs no handler
        taken.append({"performative": "request", "type": "resend"})
        if agent in design.participants:
            taken.append({"performative": "inform", "type": "resent"})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"gridparley {kind} content",
        "anyOf": list(references.values()),
        "x-accepts": accepts,
        **schema,
    }


def _senders(senders: Collection[str], design: MarketDesign) -> list[str]:
    return sorted(design.terms if PARTICIPANTS in senders else senders)
