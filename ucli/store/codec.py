"""Stores dataclasses as a line of JSON followed by their arrays' raw content. Decoding never runs stored code."""

import dataclasses
import functools
import json
import math
import types
import typing
from typing import Any, TypeVar

import numpy as np

Kind = TypeVar("Kind")

_DTYPES = ("<f8", "<f4", "<c16", "<i8", "<i4", "|b1")
_hints = functools.cache(typing.get_type_hints)


def encode(value: Any) -> bytes:
    content = bytearray()

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            array = item.astype(item.dtype.newbyteorder("<"), copy=False)
            array = array if array.dtype.str in _DTYPES else array.astype("<i8", casting="safe")
            content.extend(array.tobytes())
            return {"dtype": array.dtype.str, "shape": array.shape, "offset": len(content) - array.nbytes}
        if isinstance(item, np.generic):
            return item.item()
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}

    header = json.dumps(value, default=plain, separators=(",", ":"))
    return header.encode() + b"\n" + content


def decode(kind: type[Kind], blob: bytes) -> Kind:
    """Build a `kind`, with defaults for the fields that the blob lacks. Raises ValueError if it does not fit."""
    try:
        return _build(kind, parse(blob))
    except (TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"not a stored {kind.__name__}") from error


def parse(blob: bytes) -> Any:
    """Return a blob's content as dictionaries, lists and arrays."""
    header, _, content = blob.partition(b"\n")

    def with_arrays(data: dict[str, Any]) -> Any:
        if data.keys() != {"dtype", "shape", "offset"}:
            return data
        dtype = _DTYPES[_DTYPES.index(data["dtype"])]
        return np.frombuffer(content, dtype, math.prod(data["shape"]), data["offset"]).reshape(data["shape"]).copy()

    return json.loads(header, object_hook=with_arrays)


def _build(kind: Any, data: Any) -> Any:
    container, arguments = typing.get_origin(kind), typing.get_args(kind)
    if container in (types.UnionType, typing.Union):
        return None if data is None else _build(arguments[0], data)
    if container in (list, tuple):
        return container(_build(arguments[0], item) for item in data)
    if container is dict:
        return {name: _build(arguments[1], item) for name, item in data.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = _hints(kind)
        return kind(**{name: _build(hints[name], item) for name, item in data.items() if name in hints})
    if hasattr(kind, "_fields"):
        return kind(*map(_build, _hints(kind).values(), data))
    return data
