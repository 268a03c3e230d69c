"""Batches: many messages in one stanza, compressed, split to fit, and bounded when unpacked."""

import binascii
import zlib
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from isal import isal_zlib  # writes zlib's format in half the time

from gridparley.agents.stanzas import MAX_STANZA, opening
from gridparley.base.errors import RunError
from gridparley.protocols.fipa.envelope import PACKED_TYPE, Count, Packed
from gridparley.protocols.fipa.rows import as_json, checker
from gridparley.protocols.fipa.sharing import FOLDED_TYPE, folded, shared_bodies, unfolded

NAMESPACE = "urn:gridparley:bundle:1"  # the wire's word for a batch
TAG = f"{{{NAMESPACE}}}bundle"
MAX_UNPACKED = 64 * 2**20
MAX_PARTS = MAX_UNPACKED // MAX_STANZA * 2

_Sync = tuple[str, str, Count, Count, Count, bool, bool]

# Messages, syncs, and a word from one container to another.
Cargo = tuple[list[Packed], list[_Sync], dict[str, Any] | None]
_parse = checker(tuple[list[PACKED_TYPE], list[_Sync], dict[str, Any] | None])

# Leads a batch whose messages share contents. A list of those then comes before the cargo.
_SHARING = b"2"
_parse_sharing = checker(tuple[list[str], list[FOLDED_TYPE], list[_Sync], dict[str, Any] | None])


def pack(
    address: str,
    messages: Sequence[Any] = (),
    syncs: Sequence[Any] = (),
    word: dict[str, Any] | None = None,
) -> Iterator[bytes]:
    """The stanzas that carry these packed messages, syncs and one word to an address."""
    if shared := shared_bodies(messages):
        rows = [folded(message, shared) for message in messages]
        text = _SHARING + as_json((list(shared), rows, syncs, word))
    else:
        text = as_json((messages, syncs, word))
    if len(text) > MAX_UNPACKED and len(messages) > 1:
        yield from pack(address, messages[: len(messages) // 2])
        yield from pack(address, messages[len(messages) // 2 :], syncs, word)
        return
    if len(text) > MAX_UNPACKED:
        raise RunError(f"a message to {address} is past the limit of {MAX_UNPACKED >> 20} MiB")
    data = binascii.b2a_base64(isal_zlib.compress(text, 1), newline=False)
    parts = range(0, len(data), MAX_STANZA)
    for index, start in enumerate(parts, 1):
        head = f"{opening(address)}<bundle xmlns='{NAMESPACE}' part='{index}' of='{len(parts)}'>"
        yield head.encode() + data[start : start + MAX_STANZA] + b"</bundle></message>"


class Unpacker:
    """Joins the parts from each sender. If one is lost, so is the batch, and it is sent again."""

    def __init__(self) -> None:
        self._parts: dict[tuple[str, str], list[str]] = {}

    def take(self, route: tuple[str, str], element: Element) -> Cargo | None:
        """The cargo once it is whole. Raises ValueError with the refusal."""
        try:
            part, of = int(element.get("part", "")), int(element.get("of", ""))
        except ValueError:
            raise ValueError("bad envelope: a batch's parts are not numbered") from None
        if of > MAX_PARTS:
            raise ValueError(f"oversized: a batch may have {MAX_PARTS} parts")
        parts = self._parts.pop(route, [])
        parts = [*(parts if part > 1 else ()), element.text or ""]
        if len(parts) != part:
            return None
        if part < of:
            self._parts[route] = parts
            return None
        inflater = zlib.decompressobj()
        try:
            text = inflater.decompress(binascii.a2b_base64("".join(parts)), MAX_UNPACKED + 1)
            if len(text) <= MAX_UNPACKED:
                return _cargo(text)
        except (ValueError, zlib.error):
            raise ValueError("bad envelope: the batch cannot be read") from None
        raise ValueError(f"oversized: a batch may unpack to {MAX_UNPACKED >> 20} MiB")


def _cargo(text: bytes) -> Cargo:
    if not text.startswith(_SHARING):
        cargo: Cargo = _parse(text)
        return cargo
    contents, rows, syncs, word = _parse_sharing(text.removeprefix(_SHARING))
    return [unfolded(row, contents) for row in rows], syncs, word
