"""Loads and decodes the bytes of an input file, and states the limits on size."""

import json
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ucli.errors import InputError

MOST_BYTES = 256 * 2**20
MOST_BUSES = 500_000
MOST_PERIODS = 110_000  # a year in steps of five minutes
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"  # the first bytes of such files

Notify = Callable[[str], object]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SHEET = re.compile(r"(.+\.xlsx), sheet '(.+)'")


class Ignored(str):
    """Marks a notice which says that some input has no effect, so that it is logged as a warning."""


def placed(place: str, notice: str) -> str:
    """Put a file's name or a row before a notice, and keep its mark as `Ignored`."""
    return type(notice)(f"{place}: {notice}")


def printable(name: str) -> str:
    """Return a user's name on one line, without the control characters that a terminal would obey."""
    return " ".join(_CONTROL.sub(" ", unicodedata.normalize("NFC", name)).split())


def some(names: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """List the first few of many names, for a message."""
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def is_frame(value: object) -> bool:
    """Recognise a DataFrame or a Series without importing pandas, which is slow."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def file_of(name: str) -> Path:
    """Return the path in a source's name, which may go on to name a sheet."""
    return Path(match[1] if (match := _SHEET.fullmatch(name)) else name)


@dataclass(frozen=True)
class Source:
    """Holds an input's bytes. Its name is a file's path, that and a sheet, or a DataFrame's title in angle brackets."""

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

    def at_sheet(self, sheet: str) -> "Source":
        return Source(f"{self.name}, sheet '{sheet}'", self.content)

    @property
    def sheet(self) -> str | None:
        return match[2] if (match := _SHEET.fullmatch(self.name)) else None

    @property
    def is_frame(self) -> bool:
        return self.name.startswith("<") and self.name.endswith(">")

    @property
    def path(self) -> Path:
        return file_of(self.name)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def text(self, notify: Notify = lambda _: None) -> str:
        """Decode the content, and give it Unix line ends."""
        try:
            text = self.content.decode(json.detect_encoding(self.content))
        except UnicodeDecodeError:
            notify(f"{self.name}: not UTF-8, so read as Windows-1252; save it as UTF-8 if names look wrong")
            text = self.content.decode("cp1252", errors="replace")
        if "\0" in text.rstrip("\0"):
            raise InputError(f"{self.name}: this is not a text file")
        return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")

    def glimpse(self, most_bytes: int) -> str:
        """Return the ASCII characters at the start of the file, even a gzipped one, to tell its format by."""
        head = self.content[:most_bytes]
        with suppress(zlib.error):
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, most_bytes) or head
        return head.replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()
