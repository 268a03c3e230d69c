"""Rows of plain values as JSON, for batches and journals.

Every message is written so three times and read twice, which msgspec does in under half of
pydantic's time. Contents stay with pydantic, for users write their models.
"""

from collections.abc import Callable
from typing import Any

import msgspec

# The hook is for what only seems plain, such as a name that is of a subclass of `str`.
as_json: Callable[[Any], bytes] = msgspec.json.Encoder(enc_hook=str).encode


def checker(kind: Any) -> Callable[[str | bytes], Any]:
    """A function that reads JSON of this type, and raises ValueError on any other text."""
    decode = msgspec.json.Decoder(kind, strict=False).decode

    def read(text: str | bytes) -> Any:
        try:
            return decode(text)
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(str(error)) from None

    return read
