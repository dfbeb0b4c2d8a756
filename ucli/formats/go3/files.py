"""Recognises a GO3 file, packed or not, and reads its JSON."""

import gzip
import io
import zlib
from typing import Any

from ucli.errors import InputError
from ucli.formats.converted import is_converted
from ucli.formats.json_file import read_json
from ucli.formats.source import GZIP, MOST_BYTES, Source

DEVICE, LINE, TRANSFORMER = "simple_dispatchable_device", "ac_line", "two_winding_transformer"
SOLUTION = "time_series_output"
_SIGNS = DEVICE, LINE, "time_series_input", SOLUTION
_BYTES_SEARCHED = 2**23


def is_go3(source: Source) -> bool:
    text = source.glimpse(_BYTES_SEARCHED)
    return text.startswith("{") and not is_converted(source) and any(f'"{sign}"' in text for sign in _SIGNS)


def content_of(source: Source) -> Any:
    if not source.content.startswith(GZIP):
        return read_json(source)
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(source.content)).read(MOST_BYTES + 1)
    except EOFError as error:
        raise InputError(f"{source.name}: the packed file ends too early") from error
    except (OSError, zlib.error) as error:
        raise InputError(f"{source.name}: the packed file is damaged") from error
    if len(content) > MOST_BYTES:
        raise InputError(f"{source.name}: the packed file unpacks to more than the limit of {MOST_BYTES >> 20} MB")
    return read_json(Source(source.name, content))
