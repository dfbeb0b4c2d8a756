"""The bytes of an input file, their decoding, and the limits on size."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ucli.errors import InputError

MOST_BYTES = 256 * 2**20
MOST_BUSES = 500_000
MOST_PERIODS = 110_000  # a year in steps of five minutes

Notify = Callable[[str], object]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def printable(name: str) -> str:
    """A user's name on one line, without the control characters that a terminal would obey."""
    return " ".join(_CONTROL.sub(" ", unicodedata.normalize("NFC", name)).split())


def some(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """The first few of many, for a message."""
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def too_many_buses(file_name: str) -> InputError:
    return InputError(f"{file_name}: the rows of mpc.bus are more than the limit of {MOST_BUSES:,} buses")


@dataclass(frozen=True)
class Source:
    name: str
    content: bytes

    @classmethod
    def load(cls, path: Path) -> "Source":
        try:
            with path.open("rb") as file:
                content = b"" if path.stat().st_size > MOST_BYTES else file.read(MOST_BYTES + 1)
                if max(len(content), path.stat().st_size) > MOST_BYTES:
                    raise InputError(f"{path}: the file is larger than the limit of {MOST_BYTES >> 20} MB")
        except OSError as error:
            raise InputError(f"{path}: cannot read the file: {(error.strerror or str(error)).lower()}") from error
        return cls(str(path).encode(errors="replace").decode(), content)

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()

    def text(self, notify: Notify = lambda _: None) -> str:
        """The content with Unix line ends."""
        try:
            text = self.content.decode(self._marked_encoding())
        except UnicodeDecodeError:
            notify(f"{self.name}: not UTF-8, so read as Windows-1252; save it as UTF-8 if names look wrong")
            text = self.content.decode("cp1252", errors="replace")
        if "\0" in text.rstrip("\0"):
            raise InputError(f"{self.name}: this is not a text file")
        return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")

    def _marked_encoding(self) -> str:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.content.startswith(mark):
                return encoding
        head = self.content[:200]
        for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > len(head) / 3:
                return encoding
        return "utf-8"
