"""Reads the fields of a case from a binary MAT-file."""

import io
import itertools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.matlab import Value
from ucli.formats.source import MOST_BYTES, Source

_HEADER_BYTES = 128
_CELL_CLASS, _STRUCT_CLASS, _OBJECT_CLASS, _TEXT_CLASS, _SPARSE_CLASS = range(1, 6)
_FUNCTION_CLASS = 16  # from which on there is no shape
_MOST_VALUES, _MOST_ARRAYS = 32_000_000, 1_000_000
_MOST_SPARSE_VALUES = 1_000_000  # with its zeros; a larger sparse matrix is none that ucli reads
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)


def mat_fields(source: Source) -> dict[str, Value]:
    from scipy.io import loadmat

    content, advice = source.content, "save it with save('-v7', ...), or as a .m file"
    if content.startswith((b"# Created by Octave", b"MATLAB 7.3")):
        raise InputError(f"{source.name}: Octave's text format and MATLAB's -v7.3 are not read; {advice}")
    try:
        if order := {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES]):
            _inspect(source, order)
        with warnings.catch_warnings(action="error"):
            arrays = {name: value for name, value in loadmat(io.BytesIO(content)).items() if not name.startswith("__")}
        cases = {name: part for name, part in arrays.items() if "bus" in (part.dtype.names or ()) and part.size == 1}
        if len(cases) > 1 and "mpc" not in cases:
            raise ValueError(f"it holds several cases, {', '.join(cases)}, and none is called mpc")
        if cases:
            case = cases.get("mpc", next(iter(cases.values()))).ravel()[0]
            arrays = {name: case[name] for name in case.dtype.names}
        for outer in ("reserves", "if"):
            if outer in arrays and arrays[outer].dtype.names and arrays[outer].size == 1:
                inner = arrays.pop(outer).ravel()[0]
                arrays |= {f"{outer}.{name}": inner[name] for name in inner.dtype.names}
        return {name: _value(value) for name, value in arrays.items()}
    except InputError:
        raise
    except Exception as error:  # scipy has no one type for a damaged file
        raise InputError(f"{source.name}: not a readable MAT-file ({error})") from error


def _inspect(source: Source, order: str) -> None:
    """Refuse a file on which `loadmat` would crash the process or fill the memory, as no option of it prevents that."""
    values = arrays = 0
    for variable in _variables(source, order):
        for more_values, more_arrays in _sizes(*variable, order):
            values, arrays = values + more_values, arrays + more_arrays
            if values > _MOST_VALUES or arrays > _MOST_ARRAYS:
                limit = f"{_MOST_VALUES:,} values" if values > _MOST_VALUES else f"{_MOST_ARRAYS:,} cells and texts"
                raise InputError(f"{source.name}: it holds more than the limit of {limit}")


def _variables(source: Source, order: str) -> Iterator[tuple[int, memoryview]]:
    unpacked_bytes = 0
    for kind, body in _elements(memoryview(source.content)[_HEADER_BYTES:], order):
        if kind != _COMPRESSED:
            yield kind, body
            continue
        unpacked = zlib.decompressobj().decompress(body, MOST_BYTES + 1)
        if (unpacked_bytes := unpacked_bytes + len(unpacked)) > MOST_BYTES:
            raise InputError(f"{source.name}: it unpacks to more than the limit of {MOST_BYTES >> 20} MB")
        yield from _elements(memoryview(unpacked), order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and the body of each element."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # a small element fits inside its tag
            kind, body, size = kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)], 0
        else:
            body = data[8 : 8 + size]
        yield kind, body
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _sizes(kind: int, body: memoryview, order: str) -> Iterator[tuple[int, int]]:
    """Yield the counts of values and of arrays that the element declares, and that scipy would make room for."""
    if kind != _MATRIX:
        if kind not in _PLAIN_TYPES:  # scipy's reader would crash the process
            raise ValueError(f"it has an element of the unknown type {kind}")
        yield 1, 0
        return
    yield 0, 1
    if len(head := [part for _, part in itertools.islice(_elements(body, order), 2)]) == 2:
        array_class = struct.unpack_from(order + "I", head[0])[0] & 0xFF
        shape = np.frombuffer(head[1][:128], order + "i4", min(len(head[1]) // 4, 32)).clip(1).tolist()
        size = math.prod(shape) if array_class < _FUNCTION_CLASS else 0
        if array_class in (_CELL_CLASS, _STRUCT_CLASS, _OBJECT_CLASS) and size > _MOST_ARRAYS:
            yield 0, size
        is_left_sparse = array_class == _SPARSE_CLASS and size > _MOST_SPARSE_VALUES
        yield size * (not is_left_sparse), math.prod(shape[:-1]) - 1 if array_class == _TEXT_CLASS else 0
    for element in _elements(body, order):
        yield from _sizes(*element, order)


def _value(value: Any) -> Value:
    if value is None:
        return ""
    if hasattr(value, "toarray") and math.prod(value.shape) > _MOST_SPARSE_VALUES:
        return "a sparse matrix"
    array = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
    if array.dtype.kind in "biuf" and array.ndim <= 2:
        return np.atleast_2d(array).astype(float)
    if array.dtype.kind == "U":
        return str(array.item()) if array.size == 1 else [[str(line)] for line in array.ravel()]
    if array.dtype.kind == "O":
        return [[_value(cell) for cell in row] for row in np.atleast_2d(array)]
    return "a struct" if array.size else ""
