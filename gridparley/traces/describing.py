"""Says in a few words what a message holds, and what became of it."""

import functools
import json
from typing import Any

from gridparley.protocols.core.network import DELAY_NOTE
from gridparley.protocols.fipa.envelope import MessageKey
from gridparley.traces.query import unobserved
from gridparley.traces.reading import ContentReader, kind_of
from gridparley.traces.trace import Trace, TracedMessage

OUTSIDE = "(outside)"  # in place of a container; none can have this name
GIST = 110  # characters
_WORTH_PARSING, _WORTH_READING = 20_000, 200_000  # characters


def _refuse(constant: str) -> None:
    raise ValueError(constant)


# Numbers stay as they were written.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=_refuse).decode


def parse(body: str) -> dict[str, Any] | None:
    """None unless the body is a JSON object."""
    try:
        content = _decode(body)
    except (ValueError, RecursionError):
        return None
    return content if isinstance(content, dict) else None


def clip(text: str, length: int) -> str:
    """The text, cut to a length with an ellipsis."""
    return text if len(text) <= length else text[: length - 1] + "…"


def gist(body: str) -> str:
    """As in `bid price=320 volume=1200`."""
    if len(body) <= _WORTH_PARSING:
        return _gist(body)
    return f"{kind_of(body) or clip(body, 40)} ({len(body):,} characters)"


@functools.lru_cache(256)
def _gist(body: str) -> str:
    content = parse(body)
    if content is None:
        return clip(body, GIST)
    kind = _brief(content.pop("type", ""), 0)
    if list(content) == ["reason"]:
        text = _brief(content["reason"], 0)
        text = text if kind == "reason" else f"{kind}: {text}"
    else:
        text = f"{kind} {_fields(content, 2)}".strip()
    return clip(text, GIST).encode(errors="replace").decode()  # JSON can spell half a character


def _fields(content: dict[str, Any], depth: int) -> str:
    return " ".join(f"{k}={_brief(v, depth)}" for k, v in content.items() if v not in (None, []))


def _brief(value: Any, depth: int) -> str:
    if isinstance(value, list):
        if len(value) > 7 or not depth:
            return f"[{len(value):,} items]"
        return f"[{', '.join(_brief(item, depth - 1) for item in value)}]"
    if isinstance(value, dict):
        return (
            f"{{{len(value):,} items}}"
            if len(value) > 6 or not depth
            else (f"{{{_fields(value, depth - 1)}}}")
        )
    return value if isinstance(value, str) else json.dumps(value)


def _delays(trace: Trace) -> dict[MessageKey, tuple[int, int | None]]:
    """The messages that a simulated network kept from their round."""
    query = "SELECT value FROM events WHERE kind = 'note' AND value GLOB ?"
    notes = trace.db.execute(query, (f'?"{DELAY_NOTE}",*',))
    rows = (json.loads(value)[1] for (value,) in notes)
    return {tuple(key): (trip, ticks) for key, trip, ticks in rows}


def _delay(trip: int, ticks: int | None) -> str:
    fate = f"taken {ticks} tick{'s' * (ticks > 1)} later" if ticks else "late"
    return f"{fate}: a simulated round trip of {f'{trip / 1e3:,.3f}'.rstrip('0').rstrip('.')} ms"


class Delivery:
    """Where a run's messages went, and how they fared."""

    def __init__(self, trace: Trace) -> None:
        self._placement, self.reader = trace.placement, ContentReader(trace)
        self._unobserved = set(unobserved(trace))
        self._live = not trace.complete and trace.folder.is_running()
        self._delays = _delays(trace) if "network" in trace.meta["setup"] else {}

    def gist(self, message: TracedMessage) -> str:
        """Its content in a line, in the words of its market if that has any for it."""
        text, worth_reading = "", len(message.content) <= _WORTH_READING
        for line in self.reader.lines(message) if worth_reading else ():
            text += f"; {line}" if text else f"{kind_of(message.content)}: {line}"
            if len(text) > GIST:
                break
        return clip(text, GIST).encode(errors="replace").decode() or gist(message.content)

    def container(self, agent: str) -> str:
        """Where an agent ran."""
        return self._placement.get(agent, OUTSIDE)

    def state(self, message: TracedMessage) -> str:
        """In a word, what became of a message."""
        if message.refusal is not None:
            return "stopped" if message.seq is None else "refused"
        if message.step is not None:
            return "delivered"
        if message.receiver in self._unobserved:
            return "sent"
        return "unconfirmed" if self._live else "undelivered"

    def remarks(self, message: TracedMessage) -> str:
        """Empty if all went well."""
        state, remarks = self.state(message), []
        if state not in ("delivered", "sent"):
            remarks.append(f"{state}: {message.refusal}" if message.refusal else state)
        if delay := self._delays.get((message.sender, message.receiver, message.seq)):
            remarks.append(_delay(*delay))
        if count := message.retries:
            remarks.append(f"{count} {'retry' if count == 1 else 'retries'}")
        if count := message.duplicates:
            remarks.append(f"{count} duplicate{'s' * (count > 1)} dropped")
        return "; ".join(remarks)
