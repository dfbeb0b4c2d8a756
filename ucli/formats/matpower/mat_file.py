"""The fields of a case in a binary MAT-file."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.matlab import Value
from ucli.formats.source import MOST_BYTES, Source

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def mat_fields(source: Source) -> dict[str, Value]:
    from scipy.io import loadmat

    content, advice = source.content, "save it with save('-v7', ...), or as a .m file"
    if content.startswith((b"# Created by Octave", b"MATLAB 7.3")):
        raise InputError(f"{source.name}: Octave's text format and MATLAB's -v7.3 are not read; {advice}")
    try:
        if order := {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES]):
            _check_element_types(memoryview(content)[_HEADER_BYTES:], order)
        with warnings.catch_warnings(action="error"):
            arrays = {name: value for name, value in loadmat(io.BytesIO(content)).items() if not name.startswith("__")}
        cases = {
            name: value for name, value in arrays.items() if "bus" in (value.dtype.names or ()) and value.size == 1
        }
        if len(cases) > 1 and "mpc" not in cases:
            raise ValueError(f"it holds several cases, {', '.join(cases)}, and none is called mpc")
        if cases:
            case = cases.get("mpc", next(iter(cases.values()))).ravel()[0]
            arrays = {name: case[name] for name in case.dtype.names}
        return {name: _value(value) for name, value in arrays.items()}
    except Exception as error:  # scipy has no one type for a damaged file
        raise InputError(f"{source.name}: not a readable MAT-file ({error})") from error


def _check_element_types(elements: memoryview, order: str) -> None:
    """scipy's reader crashes the process on an unknown type."""
    while len(elements) >= 8:
        kind, size = struct.unpack_from(order + "II", elements)
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # a small element fits inside its tag
        body = elements[8 : 8 + size]
        if kind == _COMPRESSED:
            _check_element_types(memoryview(zlib.decompressobj().decompress(body, 4 * MOST_BYTES)), order)
        elif kind == _MATRIX:
            _check_element_types(body, order)
        elif kind not in _PLAIN_TYPES:
            raise ValueError(f"it has an element of the unknown type {kind}")
        elements = elements[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _value(value: Any) -> Value:
    if value is None:
        return ""
    array = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
    if array.dtype.kind in "biuf" and array.ndim <= 2:
        return np.atleast_2d(array).astype(float)
    if array.dtype.kind == "U":
        return str(array.item()) if array.size == 1 else [[str(line)] for line in array.ravel()]
    if array.dtype.kind == "O":
        return [[_value(cell) for cell in row] for row in np.atleast_2d(array)]
    return "a struct" if array.size else ""
