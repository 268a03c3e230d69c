"""What messages may hold: the published schemas, and nothing private."""

import json

import jsonschema
import pytest

from gridparley.protocols.catalogue import BUILT_IN
from gridparley.protocols.schemas import content_schema
from support.local import run_local
from support.processes import gridparley

EXAMPLES = {
    "two-stage": "direct-procurement",
    "microgrid": "microgrid",
    "pool": "chongqing",
    "continuous": "yunnan",
    "bilateral": "ieee14-congested",
    "negotiation": "negotiation",
    "listing": "contract-transfer",
    "spot": "two-zones",
}


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_kind_of_message_meets_the_published_schema(kind):
    validator = jsonschema.Draft202012Validator(content_schema(kind))
    for message in {m.content.type: m for m in run_local(EXAMPLES[kind]).messages}.values():
        validator.validate(json.loads(message.text()))
    assert not validator.is_valid({})
    assert not validator.is_valid({"type": "done", "extra": 1})


@pytest.mark.parametrize("kind", BUILT_IN)
def test_no_message_has_a_field_for_anything_private(kind):
    definitions = content_schema(kind)["$defs"].values()
    fields = {field for definition in definitions for field in definition.get("properties", ())}
    assert "type" in fields
    assert not fields & {"reserve", "reserve_price", "cost", "strategy", "step", "risk", "shave"}


def test_a_reserve_that_no_bid_reaches_is_in_no_message():
    run = run_local("direct-procurement", {"agents.con9.reserve_price": "412.3456"})
    assert not [m for m in run.messages if "412.3456" in m.text()]


def test_a_buying_microgrid_tells_its_limit_to_the_operator_alone():
    run = run_local("microgrid", {"agents.buyer.cost": "41.2345"})
    assert [(m.sender, m.receiver) for m in run.messages if "41.2345" in m.text()] == [
        ("buyer", "exchange")
    ]


def test_the_command_prints_a_schema():
    assert json.loads(gridparley("schemas", "pool")) == content_schema("pool")
    assert "did you mean 'pool'" in gridparley("schemas", "pol", status=2)
