"""Dataclasses and arrays as bytes: a line of JSON, then the arrays' raw content. Decoding never runs stored code."""

import dataclasses
import functools
import json
import types
import typing
from typing import Any, TypeVar

import numpy as np

from ucli.store.earlier import UPDATES

Kind = TypeVar("Kind")

_DTYPES = ("<f8", "<f4", "<c16", "<i8", "<i4", "|b1")


def encode(value: Any) -> bytes:
    buffers: list[bytes] = []
    size = 0

    def plain(item: Any) -> Any:
        nonlocal size
        if isinstance(item, np.ndarray):
            array = item.astype(item.dtype.newbyteorder("<"), copy=False)
            array = array if array.dtype.str in _DTYPES else array.astype("<i8", casting="safe")
            buffers.append(array.tobytes())
            size += array.nbytes
            return {"dtype": array.dtype.str, "shape": array.shape, "offset": size - array.nbytes}
        if isinstance(item, np.generic):
            return item.item()
        return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}

    return b"".join([json.dumps(value, default=plain, separators=(",", ":")).encode(), b"\n", *buffers])


def decode(kind: type[Kind], blob: bytes) -> Kind:
    """Fields that the blob lacks get their defaults. Raises ValueError if it does not fit `kind`."""
    header, _, content = blob.partition(b"\n")
    try:
        return _build(kind, json.loads(header), content)
    except (TypeError, KeyError, IndexError, AttributeError) as error:
        raise ValueError(f"not a stored {kind.__name__}") from error


_hints = functools.cache(typing.get_type_hints)


def _build(kind: Any, data: Any, content: bytes) -> Any:
    if data is None:
        return None
    if isinstance(data, dict) and "dtype" in data:
        dtype = _DTYPES[_DTYPES.index(data["dtype"])]
        return np.frombuffer(content, dtype, int(np.prod(data["shape"])), data["offset"]).reshape(data["shape"]).copy()
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return _build(typing.get_args(kind)[0], data, content)
    if typing.get_origin(kind) is list:
        return [_build(typing.get_args(kind)[0], item, content) for item in data]
    if typing.get_origin(kind) is tuple:
        return tuple(_build(typing.get_args(kind)[0], item, content) for item in data)
    if typing.get_origin(kind) is dict:
        return {name: _build(typing.get_args(kind)[1], item, content) for name, item in data.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        built = kind(**{name: _build(hint, data[name], content) for name, hint in _hints(kind).items() if name in data})
        return UPDATES[kind](built, lambda name: _build(Any, data.get(name), content)) if kind in UPDATES else built
    if hasattr(kind, "_fields"):
        return kind(*(_build(hint, item, content) for hint, item in zip(_hints(kind).values(), data)))
    return data
