"""MATLAB text as tokens. Inside brackets, the spaces that part two values become commas."""

import re
from typing import NamedTuple

MAX_TOKENS = 1_000_000  # a row of plain numbers is one
KEYWORDS = {
    *("function", "if", "elseif", "else", "for", "while", "break", "continue", "return"),
    *("end", "endif", "endfor", "endwhile", "endfunction"),
    *("switch", "try", "global", "persistent", "parfor", "do", "unwind_protect"),  # all refused
}

_DIGITS = r"(?:[0-9]++(?:\.(?![*/^\\']|\.\.)[0-9]*+)?+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_PLAIN = rf"[-+]?+(?:{_DIGITS}|[Ii]nf|NaN|nan)"
_ROW = re.compile(rf"{_PLAIN}(?:[ \t,]++{_PLAIN})*+[ \t,]*+(?=[;\n\]%#])")
_COMMAND = re.compile(r"(clear|clearvars|close|format|warning|more)[ \t]+([a-zA-Z][^\n;,%#=]*)")
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_FENCE = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]+|[%\#][^\n]*|\.\.\.[^\n]*\n?)
    |(?P<number>{_DIGITS})
    |(?P<name>[A-Za-z_][A-Za-z0-9_]*)
    |(?P<sign>\.?[*/^]=|[-+=~!<>]=|&&|\|\||\.[*/^']|\n|.)""",
    re.VERBOSE,
)
_VALUE_ENDS = {"number", "name", "text", ")", "]", "}", "'", ".'"}
_VALUE_STARTS = re.compile(r"""[\w'"(\[{@]|\.[0-9]|[~!](?!=)|[-+](?!\s)""")


class RefusalError(Exception):
    """What cannot be carried out. The statement that it stops gives it a line."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line


class Token(NamedTuple):
    """`kind` is name, number, text, row, command or eof, or else the sign or keyword itself."""

    kind: str
    text: str
    line: int


def tokenize(source: str) -> list[Token]:
    """All tokens, ending with `eof`. Raises RefusalError."""
    source = _without_block_comments(source) + "\n"
    tokens, opened = [Token("\n", "", 1)], list[Token]()
    at, line, spaced = 0, 1, False
    while at < len(source):
        if len(tokens) > MAX_TOKENS:
            raise RefusalError(f"the file has more than {MAX_TOKENS:,} rows, words and signs", line)
        found, last = _TOKEN.match(source, at), tokens[-1].kind
        assert found, "any character is at least a sign"
        kind, text = str(found.lastgroup), found[0]
        if kind == "space":
            at, line, spaced = found.end(), line + text.endswith("\n"), True
            continue
        inside = opened[-1].kind if opened else ""
        parted = spaced and last in _VALUE_ENDS and _VALUE_STARTS.match(source, at)
        if parted and inside in ("[", "{"):
            tokens.append(Token(last := ",", ",", line))
        if inside == "[" and last in ("[", ";", "\n") and (row := _ROW.match(source, at)):
            kind, text = "row", row[0]
        elif not inside and last in ("\n", ";", ",") and (command := _COMMAND.match(source, at)):
            kind, text = "command", command[0]
        elif text == '"' or (text == "'" and last not in _VALUE_ENDS):
            if not (quoted := _TEXT.match(source, at)):
                raise RefusalError("a quote is never closed", line)
            kind, text = "text", quoted[0]
        elif kind == "sign" or (text in KEYWORDS and not inside and last != "."):
            kind = text
        if not (kind == "\n" and last in (";", "\n")):
            tokens.append(Token(kind, text, line))
        if kind in ("(", "[", "{"):
            opened.append(tokens[-1])
        elif kind in (")", "]", "}") and opened:
            opened.pop()
        at, line, spaced = at + len(text), line + (kind == "\n"), False
    if opened:
        raise RefusalError(f"this {opened[0].kind} is never closed", opened[0].line)
    return [*tokens, Token("eof", "", line - 1)]


def _without_block_comments(source: str) -> str:
    """They nest. Their line breaks stay, so that later lines keep their numbers."""
    kept, depth, start = [], 0, 0
    for fence in _FENCE.finditer(source):
        if fence[1] == "{":
            if not depth:
                kept.append(source[start : fence.start()])
                start = fence.start()
            depth += 1
        elif depth and not (depth := depth - 1):
            kept.append("\n" * source.count("\n", start, fence.end()))
            start = fence.end()
    return "".join(kept) + ("" if depth else source[start:])
