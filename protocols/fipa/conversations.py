"""The interaction protocols as transition tables, against which every message is checked."""

from typing import Any

from gridparley.protocols.fipa.acl import Message
from gridparley.protocols.fipa.errors import NotUnderstoodError

REQUEST = "fipa-request"
CONTRACT_NET = "fipa-contract-net"
ITERATED_CONTRACT_NET = "fipa-iterated-contract-net"
SUBSCRIBE = "fipa-subscribe"
NOTICE = "gridparley-notice"  # one message, and no answer

NOT_UNDERSTOOD = "not-understood"  # may answer any message, and ends only a call that is open

START, END = "start", "end"
INITIATOR, PARTICIPANT = True, False

_CONTRACT_NET = {
    (START, INITIATOR, "cfp"): "called",
    ("called", PARTICIPANT, "refuse"): END,
    ("called", PARTICIPANT, "failure"): END,
    ("called", PARTICIPANT, NOT_UNDERSTOOD): END,
    ("called", PARTICIPANT, "propose"): "proposed",
    ("proposed", INITIATOR, "reject-proposal"): END,
    ("proposed", INITIATOR, "accept-proposal"): "accepted",
    ("accepted", PARTICIPANT, "inform"): END,
    ("accepted", PARTICIPANT, "failure"): END,
    ("accepted", PARTICIPANT, NOT_UNDERSTOOD): END,
}

# (state, who speaks, performative) -> next state
TABLES: dict[str, dict[tuple[str, bool, str], str]] = {
    REQUEST: {
        (START, INITIATOR, "request"): "requested",
        ("requested", PARTICIPANT, "refuse"): END,
        ("requested", PARTICIPANT, "agree"): "agreed",
        ("requested", PARTICIPANT, "inform"): END,
        ("requested", PARTICIPANT, "failure"): END,
        ("requested", PARTICIPANT, NOT_UNDERSTOOD): END,
        ("agreed", PARTICIPANT, "inform"): END,
        ("agreed", PARTICIPANT, "failure"): END,
    },
    CONTRACT_NET: _CONTRACT_NET,
    ITERATED_CONTRACT_NET: {**_CONTRACT_NET, ("proposed", INITIATOR, "cfp"): "called"},
    SUBSCRIBE: {
        (START, INITIATOR, "subscribe"): "requested",
        ("requested", PARTICIPANT, "refuse"): END,
        ("requested", PARTICIPANT, "agree"): "subscribed",
        ("requested", PARTICIPANT, "inform"): "subscribed",
        ("subscribed", PARTICIPANT, "inform"): "subscribed",
        ("subscribed", PARTICIPANT, "failure"): END,
        ("subscribed", INITIATOR, "cancel"): "cancelled",
        # Data already on its way may cross the cancel, so only `confirm` marks the end.
        ("cancelled", PARTICIPANT, "inform"): "cancelled",
        ("cancelled", PARTICIPANT, "confirm"): END,
        ("cancelled", PARTICIPANT, "failure"): END,
    },
    NOTICE: {(START, INITIATOR, "inform"): END, (START, INITIATOR, "failure"): END},
}

_MOVES = {(name, *move): to for name, table in TABLES.items() for move, to in table.items()}
# Runs of revision 1 knew neither of these answers to a call.
_FIRST_MOVES = {
    move: to
    for move, to in _MOVES.items()
    if move[-1] != NOT_UNDERSTOOD and move[1:] != ("called", PARTICIPANT, "failure")
}

PERFORMATIVES = sorted({move[-1] for move in _MOVES})

# These carry `reply-with`.
EXPECT_ANSWER = frozenset({"request", "cfp", "propose", "accept-proposal", "subscribe", "cancel"})

# An open conversation between two agents: its state, its initiator and its last message.
Conversation = tuple[str, str, Message[Any]]


def advance(turn: Conversation | None, message: Message[Any], revision: int) -> Conversation | None:
    """The conversation after this message, or None if that ends it. `revision` is the run's."""
    performative = message.performative
    if turn is None:
        state, initiator = START, message.sender
    else:
        state, initiator, last = turn
        if last.protocol != message.protocol:
            raise NotUnderstoodError(f"out of turn: this conversation follows {last.protocol}")
        # Else a repeat of the last round's bid could pass for this round's.
        if performative == "propose" and message.in_reply_to != last.reply_with:
            raise NotUnderstoodError("out of turn: in-reply-to does not name the open cfp")
    moves = _MOVES if revision > 1 else _FIRST_MOVES
    following = moves.get((message.protocol, state, message.sender == initiator, performative))
    if following is None:
        raise NotUnderstoodError(_out_of_turn(state, message))
    return None if following is END else (following, initiator, message)


def ends_call(turn: Conversation | None, complaint: Message[Any], revision: int) -> bool:
    """Whether a `not-understood` is the answer to the call that is open in its conversation.

    Ask this only of an outside agent's. From one of ours it shows a fault in a market's code, which
    must not pass for a choice.
    """
    if turn is None or complaint.in_reply_to not in (None, turn[2].reply_with):
        return False
    try:
        return advance(turn, complaint, revision) is None
    except NotUnderstoodError:
        return False


def _out_of_turn(state: str, message: Message[Any]) -> str:
    if message.protocol not in TABLES:
        return f"malformed: the protocol is not one of {', '.join(TABLES)}"
    if state == START:
        return f"out of turn: no such conversation is open, and {message.performative} opens none"
    return f"out of turn: no {message.performative} from you in the state {state!r}"
