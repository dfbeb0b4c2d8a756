"""Tells a GO3 file, packed or not, and reads its JSON."""

import zlib
from contextlib import suppress
from typing import Any

from ucli.errors import InputError
from ucli.formats.converted import is_converted
from ucli.formats.json_file import read_json
from ucli.formats.source import MOST_BYTES, Source

DEVICE, LINE, TRANSFORMER, SOLUTION = (
    "simple_dispatchable_device",
    "ac_line",
    "two_winding_transformer",
    "time_series_output",
)

_GZIP, _GZIP_BITS = b"\x1f\x8b", zlib.MAX_WBITS | 16
_SIGNS = DEVICE, LINE, "time_series_input", SOLUTION
_BYTES_SEARCHED = 2**23


def is_go3(source: Source) -> bool:
    head = source.content[:_BYTES_SEARCHED]
    if head.startswith(_GZIP):
        with suppress(zlib.error):
            head = zlib.decompressobj(_GZIP_BITS).decompress(head, _BYTES_SEARCHED)
    text = head.replace(b"\0", b"")  # whatever its encoding
    return (
        text.lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").startswith(b"{")
        and not is_converted(source)
        and any(f'"{sign}"'.encode() in text for sign in _SIGNS)
    )


def content_of(source: Source) -> Any:
    if not source.content.startswith(_GZIP):
        return read_json(source)
    unpacker = zlib.decompressobj(_GZIP_BITS)
    try:
        content = unpacker.decompress(source.content, MOST_BYTES)
    except zlib.error as error:
        raise InputError(f"{source.name}: the packed file is damaged") from error
    if not unpacker.eof:
        cause = (
            f"unpacks to more than the limit of {MOST_BYTES >> 20} MB"
            if len(content) == MOST_BYTES
            else "ends too early"
        )
        raise InputError(f"{source.name}: the packed file {cause}")
    return read_json(Source(source.name, content))
