"""Tokens as statements and expressions, with MATLAB's order of operations."""

from typing import Any, NamedTuple

from gridparley.tables.matlab.tokens import KEYWORDS, RefusalError, Token, tokenize

# From the loosest to the tightest. Signs before a value, powers and transposes are tighter still.
_LEVELS = ["||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./"]
_LEVEL = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_PREFIXES = ("-", "+", "~", "!")
_UPDATES = ("+=", "-=", "*=", "/=", "^=", ".*=", "./=", ".^=")
_BREAKS = ("\n", ";", ",")
_ENDS = ("end", "endif", "endfor", "endwhile", "endfunction")
# These can set any variable, wherever they stand.
_RUN_CODE = ("eval", "evalc", "evalin", "assignin", "feval", "run", "source")


class Term(NamedTuple):
    """A statement or an expression: what kind it is, where it starts, and what it is made of."""

    kind: str
    line: int
    parts: tuple[Any, ...] = ()


class Script(NamedTuple):
    """A file's statements, the names that its function returns, and its further functions."""

    statements: list[Term]
    outputs: list[str]
    helpers: set[str]


def parse(source: str) -> Script:
    """Raises RefusalError for anything that is not in our part of the language."""
    parser = _Parser(tokenize(source))
    try:
        return parser.script()
    except RecursionError:
        raise RefusalError("brackets or blocks are nested too deeply", parser.next.line) from None


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self._tokens, self._at = tokens, 0
        self._spellings: dict[str, str] = {}  # one copy of each number's text, to save memory

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def take(self, *kinds: str) -> Token | None:
        token = self._tokens[self._at]
        if token.kind not in kinds:
            return None
        self._at += 1
        return token

    def expect(self, *kinds: str) -> Token:
        if token := self.take(*kinds):
            return token
        kind, text, line = self.next
        if kind == "eof":
            raise RefusalError("the file ends in the middle of a block; is an `end` missing?", line)
        what = "the end of the line" if kind == "\n" else repr(text[:40])
        if kind in KEYWORDS and kind not in (*_ENDS, "else", "elseif"):
            raise RefusalError(f"gridparley does not carry out {what}", line)
        raise RefusalError(f"{what} is not understood here", line)

    def script(self) -> Script:
        statements, outputs, helpers = self.block(), list[str](), set[str]()
        if not statements and self.take("function"):
            outputs, _ = self.heading()
            statements = self.block()
        while self.next.kind != "eof":
            if self.expect("function", "end", "endfunction").kind == "function":
                helpers.add(self.heading()[1])
                self.block()
                self.take("end", "endfunction")
            statements += self.block()
        return Script(statements, outputs, helpers)

    def heading(self) -> tuple[list[str], str]:
        """A function's outputs and its name. Many a case has a name that MATLAB would not take."""
        names: list[str] = []
        outputs: list[str] = []
        while self.next.kind not in ("\n", ";", "eof"):
            kind, text, _ = self.next
            self._at += 1
            if kind == "=":
                outputs, names = names, []
            elif kind == "name":
                names.append(text)
            elif kind == ")":
                break
        return outputs, names[0] if names else ""

    def block(self) -> list[Term]:
        statements = []
        while self.next.kind not in (*_ENDS, "else", "elseif", "function", "eof"):
            if not self.take(*_BREAKS):
                statements.append(self.statement())
        return statements

    def body(self) -> list[Term]:
        statements = self.block()
        self.expect(*_ENDS)
        return statements

    def statement(self) -> Term:
        kind, text, line = self.next
        if self.take("if"):
            branches = [(self.expression(), self.block())]
            while self.take("elseif"):
                branches.append((self.expression(), self.block()))
            if self.take("else"):
                branches.append((Term("number", line, ("1",)), self.block()))
            self.expect(*_ENDS)
            return Term(kind, line, tuple(branches))
        if self.take("for"):
            bracket, name = self.take("("), self.expect("name").text
            self.expect("=")
            values = self.expression()
            if bracket:
                self.expect(")")
            return Term(kind, line, (name, values, self.body()))
        if self.take("while"):
            return Term(kind, line, (self.expression(), self.body()))
        if self.take("break", "continue", "return", "command"):
            return Term(kind, line, tuple(text.split()))
        left = self.expression()
        if sign := self.take("=", *_UPDATES):
            right = self.expression()
            if sign.kind != "=":
                right = Term("binary", line, (sign.kind[:-1], left, right))
            statement = Term("assign", line, (left, right))
        else:
            statement = Term("show", line, (left,))
        if self.next.kind not in _ENDS:
            self.expect(*_BREAKS)
        return statement

    def expression(self, least: int = 0) -> Term:
        left = self.signed()
        while (level := _LEVEL.get(sign := self.next.kind, -1)) >= least:
            self._at += 1
            right = self.expression(level + 1)
            if sign != ":":
                left = Term("binary", left.line, (sign, left, right))
            elif self.take(":"):
                left = Term("range", left.line, (left, right, self.expression(level + 1)))
            else:
                left = Term("range", left.line, (left, Term("number", left.line, ("1",)), right))
        return left

    def signed(self, exponent: bool = False) -> Term:
        if sign := self.take(*_PREFIXES):
            if self.next.kind in (",", "]"):
                return Term("skip", sign.line)  # as in [~, k] = max(x)
            return Term("unary", sign.line, (sign.kind, self.signed(exponent)))
        value = self.value()
        while not exponent and (sign := self.take("^", ".^", "'", ".'")):
            if "^" in sign.kind:
                value = Term("binary", value.line, (sign.kind, value, self.signed(exponent=True)))
            else:
                value = Term("unary", value.line, ("'", value))
        return value

    def value(self) -> Term:
        kind, text, line = self.expect("number", "text", "name", "(", "[", "{", "@")
        if kind == "number":
            return Term(kind, line, (text,))
        if kind == "text":
            return Term(kind, line, (text[1:-1].replace(text[0] * 2, text[0]),))
        if kind == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        if kind == "@":
            if self.take("("):
                self.arguments(")")
            self.expression()
            return Term("handle", line)
        if kind != "name":
            return self.table(kind, line)
        if text in _RUN_CODE and self.next.kind == "(":
            raise RefusalError(f"{text} runs other code, which gridparley never does", line)
        steps: list[tuple[str, Any]] = []
        while sign := self.take(".", "(", "{"):
            if sign.kind != ".":
                steps.append((sign.kind, self.arguments(")" if sign.kind == "(" else "}")))
            elif self.take("("):
                steps.append((".(", self.arguments(")")))
            else:
                steps.append((".", self.expect("name").text))
        return Term("name", line, (text, steps))

    def arguments(self, closing: str) -> list[Term]:
        found: list[Term] = []
        while not self.take(closing):
            if found:
                self.expect(",")
            colon = self.take(":")
            found.append(Term(":", colon.line) if colon else self.expression())
        return found

    def table(self, opening: str, line: int) -> Term:
        rows, closing = [], "]" if opening == "[" else "}"
        while not self.take(closing):
            first = self.next
            if self.take("row"):
                cells = first.text.replace(",", " ").split()
                cells = list(map(self._spellings.setdefault, cells, cells))
                rows.append(Term("numbers", first.line, tuple(cells)))
            elif not self.take(*_BREAKS):
                items = [self.expression()]
                while self.next.kind not in (";", "\n", closing):
                    self.expect(",")
                    if self.next.kind not in (*_BREAKS, closing):
                        items.append(self.expression())
                rows.append(Term("values", first.line, tuple(items)))
        return Term("matrix" if opening == "[" else "cells", line, tuple(rows))
