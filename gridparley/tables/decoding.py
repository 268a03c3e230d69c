"""From a file's bytes to text: the limits on size, and which encoding an editor used."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, pairwise
from pathlib import Path
from typing import BinaryIO

from gridparley.base.errors import InputError

MB = 1_000_000
_CHUNK = 1 << 20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
    "\ufeff".encode("gb18030"): "gb18030",
}
_PUNCTUATION = "\xa0€£¥¢°²³ºª·–—‘’“”„«»…®™"


@contextmanager
def opened(path: Path, limit: int) -> Iterator[BinaryIO]:
    """Open a regular file of at most `limit` bytes. A failure to read it is bad input."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: is {kind}, not a file")
        if status.st_size > limit:
            size = f"{status.st_size / MB:,.1f} MB"
            raise InputError(f"{path}: is {size}, and the limit is {limit // MB} MB")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def find_encoding(path: Path, file: BinaryIO, stated: str | None, remedy: str) -> str:
    """An encoding that decodes the whole file. `remedy` tells the user how to settle a doubt."""
    file.seek(0)
    start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(start) or stated
    if b"\0" in start and not (encoding and b"\0" in "a".encode(encoding)):
        raise InputError(f"{path}: is not text: it has NUL bytes")
    line = _first_fault(file, encoding or "utf-8")
    if line is None:
        return encoding or "utf-8"
    if encoding is None:
        file.seek(0)
        sample = b"".join(islice((text[:4096] for text in file if not text.isascii()), 500))
        encoding = _code_page(sample, f"{path}, line {line}", remedy)
        if (line := _first_fault(file, encoding)) is None:
            return encoding
    name = encoding.removesuffix("-sig")
    advice = "save the file again as UTF-8" if marked else remedy
    raise InputError(f"{path}, line {line}: is not valid in the encoding {name}; {advice}")


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave a NUL in every second byte."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) * 4 <= len(start) or min(even, odd) * 4 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _first_fault(file: BinaryIO, encoding: str) -> int | None:
    """The number of the first line that does not decode."""
    file.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        while chunk := file.read(_CHUNK):
            line += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    except UnicodeError:
        return line
    return None


def _code_page(sample: bytes, place: str, remedy: str) -> str:
    """Tell Windows-1252 from GB18030 by which of them spells words.

    A table may hold a single accented name, too little for a statistical detector, so that is
    asked only for a hint, once both have failed.
    """
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if 2 * sum("\ufffd" not in run.decode("utf-8", "replace") for run in runs) >= len(runs):
        raise InputError(f"{place}: mixes UTF-8 with another encoding; retype it, or {remedy}")
    western, chinese = sample.decode("cp1252", "replace"), sample.decode("gb18030", "replace")
    is_western, is_chinese = _is_western(western), _is_chinese(chinese)
    if is_western != is_chinese:
        return "cp1252" if is_western else "gb18030"
    if is_western:
        readings = f"{_word(western)!r} in the encoding cp1252 and {_word(chinese)!r} in gb18030"
        raise InputError(f"{place}: reads {readings}; {remedy}")
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=["cp1250", "cp1251", "cp932", "cp949", "big5"]).best()
    hint = f" (it may be {guess.encoding})" if guess and sum(map(len, runs)) >= 40 else ""
    raise InputError(f"{place}: the encoding is not UTF-8, cp1252 or gb18030{hint}; {remedy}")


def _word(text: str) -> str:
    found = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    return found[0] if found else ""


def _is_western(text: str) -> bool:
    """Accents come a few at a time among plain letters, and signs stand alone."""
    for found in re.finditer(r"[^\x00-\x7f]+", text):
        run, (start, end) = found[0], found.span()
        before, after = text[start - 1 : start], text[end : end + 1]
        if "\ufffd" in run or any(a.islower() and b.isupper() for a, b in pairwise(before + run)):
            return False
        letters = run.strip(_PUNCTUATION)
        if len(run) == 1 or (not letters and (len(run) == 2 or "\xa0" in run)):
            continue
        in_word = before.isalpha() or after.isalpha()
        if not (in_word and len(letters) <= 3 and all(c >= "À" and c.isalpha() for c in letters)):
            return False
    return True


def _is_chinese(text: str) -> bool:
    """Most characters are everyday ones, and none sits in the middle of a Latin word."""
    if "\ufffd" in text or re.search(r"[a-z][\u4e00-\u9fff][a-z]", text):
        return False
    codes = [character.encode("gb18030") for character in set(text) if not character.isascii()]
    # GB 2312 keeps signs and pinyin in rows A1 to A8, and the commonest characters in B0 to D7.
    rows = [code[0] for code in codes if len(code) == 2 and code[1] >= 0xA1]
    common = sum(0xA1 <= row <= 0xD7 for row in rows)
    # Korean decodes without a fault too, but only to rows B0 to C8, and has spaces between words.
    spaced = re.search(r"[\u4e00-\u9fff]{2} [\u4e00-\u9fff]{2}", text)
    korean = (spaced or len(rows) >= 12) and all(0xB0 <= row <= 0xC8 for row in rows)
    return 2 * common >= len(codes) and not korean


def tidy(text: str) -> str:
    """One spelling for each accent, and none of the invisible marks that pasting leaves."""
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", text))
