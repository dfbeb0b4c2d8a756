"""Splits MATLAB text into tokens, on demand, so that rows of plain numbers can be taken whole."""

import itertools
import re
from typing import NamedTuple, NoReturn

from ucli.errors import InputError

_SPACE = re.compile(r"(?:[ \t\f\xa0]+|[%#][^\n]*|\.\.\.[^\n]*\n?)*")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z_]\w*)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/^]|[=~!<>]=|.|\n)
      | (?P<end>\Z)""",
    re.VERBOSE,
)
_PLAIN_ROW = re.compile(r"\s*+([-+0-9.eEInf \t,]++)(?:;|(?=[\n%]))[ \t]*+(?:%[^\n]*+)?")
_ROW_OF_NUMBERS = r"(?:[\s;]|[%#][^\n]*+)*+[-+0-9.eEInfNa \t,]++(?=[;\n%#])"
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


class Token(NamedTuple):
    kind: str
    text: str
    spaced: bool  # inside brackets, a space can separate two cells
    start: int


class Tokens:
    def __init__(self, file_name: str, text: str) -> None:
        self.file_name = file_name
        self._text, self.ends_in_comment = _without_block_comments(text)
        self._scan(0)

    def take(self) -> Token:
        token = self.next
        self._scan(token.start + len(token.text))
        return token

    def accept(self, *texts: str) -> bool:
        found = self.next.text in texts
        if found:
            self.take()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.refuse(f"expected {text!r} but found {self.described()}")

    def name(self) -> str:
        if self.next.kind != "name":
            self.refuse(f"expected a name but found {self.described()}")
        return self.take().text

    def plain_row(self) -> list[float] | None:
        """Take the coming matrix row if it holds nothing but numbers."""
        match = _PLAIN_ROW.match(self._text, self.next.start)
        try:
            row = list(map(float, match[1].replace(",", " ").split())) if match and ",," not in match[1] else None
        except ValueError:
            return None
        if match and row:
            self._scan(match.end())
        return row or None

    def rows_follow(self, count: int) -> bool:
        """Say whether at least so many rows of plain numbers come next, far sooner than reading them would."""
        match = re.compile(f"(?:{_ROW_OF_NUMBERS}){{{count}}}+").match(self._text, self.next.start)
        return match is not None and self._text.find("...", *match.span()) < 0

    def find(self, pattern: str) -> int | None:
        """Return where the pattern is next found in the text that is still unread."""
        match = re.compile(pattern, re.MULTILINE).search(self._text, self.next.start)
        return match.start() if match else None

    @property
    def space_follows(self) -> bool:
        after = self.next.start + len(self.next.text)
        return self._text[after : after + 1] in (" ", "\t")

    def described(self) -> str:
        return {"": "the end of the file", "\n": "the end of the line"}.get(self.next.text, repr(self.next.text[:40]))

    def place(self, at: int | None = None) -> str:
        line = self._text.count("\n", 0, self.next.start if at is None else at) + 1
        return f"{self.file_name}, line {line}"

    def lines(self, places: list[int]) -> list[int]:
        """Return the line numbers of places in the text, which must be in rising order."""
        breaks = (self._text.count("\n", *stretch) for stretch in itertools.pairwise([0, *places]))
        return [1 + count for count in itertools.accumulate(breaks)]

    def refuse(self, cause: str, at: int | None = None) -> NoReturn:
        raise InputError(f"{self.place(at)}: {cause}")

    def _scan(self, position: int) -> None:
        space = _SPACE.match(self._text, position)
        assert space
        match = _TOKEN.match(self._text, space.end())
        assert match and match.lastgroup
        kind, text, start = match.lastgroup, match[0], match.start()
        before = self._text[start - 1 : start]
        if text[:1] == "'" and start == position and before and (before.isalnum() or before in ")]}"):
            kind, text = "symbol", "'"  # a transpose, not the start of a text
        self.next = Token(kind, text, start > position, start)


def _without_block_comments(text: str) -> tuple[str, bool]:
    """Blank out %{ ... %}, which may nest, keeping the line count; and say whether one is left open."""
    kept, depth, position = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    return "".join(kept) + ("" if depth else text[position:]), depth > 0
