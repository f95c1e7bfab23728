"""Plain data and the core's records as JSON, with their arrays in one blob beside it.

Every value comes back with its exact type and bits, or is refused. Reading can only build the
types named here and the core's own records, so a file cannot make it run other code.

A document is a JSON object of named values, and its checksum is the CRC-32 of that text followed by
the blob. None, bools, strings, lists, ints of any size and finite floats are plain JSON. Else:

    {"float": "7ff0000000000000"}               the bits of an infinity or a NaN
    {"tuple": [...]}, {"dict": [[key, value], ...]}, {"bytes": "00ff"}
    {"array": ["<f8", shape, offset]}           in C order, at that offset of the blob
    {"scalar": ["<f8", [], offset]}             a NumPy scalar
    {"rows": ["5f0c...", {"array": ...}]}       a matrix, with a key for each row kept elsewhere
    {"record": "Task", "fields": {...}}         a class of the core
"""

import hashlib
import json
import math
import struct
import sys
import zlib
from collections.abc import Callable, Mapping
from enum import Enum
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from vmo_asktell import core
from vmo_asktell._checks import brief
from vmo_asktell.core.records import read_only

_DTYPES = frozenset(
    {"|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f2", "<f4", "<f8"}
)


class Document(NamedTuple):
    """Named values, as they are stored."""

    text: str
    arrays: bytes
    checksum: int


Builder: TypeAlias = Callable[[str, dict[str, Any]], Any]  # from a record's name and fields


class RowStore(Protocol):
    """Long rows of float64 that are kept outside a document, which need not repeat them."""

    def keys_of(self, matrix: NDArray[Any]) -> list[str | None] | None:
        """The key of each row, with None for a row that is not kept. It is None if no row is."""

    def row(self, key: str) -> NDArray[Any]:
        """The row that has this key."""


class _Sources(NamedTuple):
    """What decoding draws on beside the JSON."""

    arrays: bytes
    build: Builder
    store: RowStore | None


def encode(values: Mapping[str, Any], store: RowStore | None = None) -> Document:
    """The document for named values. Raises `TypeError` for one that would not come back."""
    arrays = bytearray()
    tree = {name: _encode(value, arrays, store) for name, value in values.items()}
    text = json.dumps(tree, separators=(",", ":"), allow_nan=False)
    return Document(text, bytes(arrays), _checksum(text, arrays))


def decode(
    document: Document, build: Builder | None = None, store: RowStore | None = None
) -> dict[str, Any]:
    """The named values of a document. With `build`, its records need not exist any more."""
    if document.checksum != _checksum(document.text, document.arrays):
        raise ValueError("a document does not match its checksum")
    return _decode_fields(
        json.loads(document.text), _Sources(document.arrays, build or _record, store)
    )


@cache
def record_classes() -> dict[str, type]:
    """The attrs classes, named tuples and enumerations of the core. Files leave out the module."""
    classes: dict[str, type] = {}
    # Importing the core has imported every module that it uses.
    for module in [name for name in list(sys.modules) if name.startswith(f"{core.__name__}.")]:
        for cls in vars(sys.modules[module]).values():
            is_own = isinstance(cls, type) and cls.__module__ == module
            is_record = is_own and (attrs.has(cls) or _field_names(cls))
            if is_record and classes.setdefault(cls.__name__, cls) is not cls:
                raise RuntimeError(f"two records of the core are named {cls.__name__}")
    return classes


@cache
def layout() -> str:
    """A fingerprint of those classes, which changes with the name of any, or of any field."""
    names = sorted((name, _field_names(cls)) for name, cls in record_classes().items())
    return hashlib.sha256(repr(names).encode()).hexdigest()[:16]


def _field_names(cls: type) -> tuple[str, ...]:
    if attrs.has(cls):
        return tuple(field.name for field in attrs.fields(cls) if field.init)
    return ("value",) if issubclass(cls, Enum) else getattr(cls, "_fields", ())


def _checksum(text: str, arrays: bytes | bytearray) -> int:
    return zlib.crc32(arrays, zlib.crc32(text.encode()))


def _encode(value: Any, arrays: bytearray, store: RowStore | None = None) -> Any:
    kind = type(value)  # never isinstance: a subclass would come back as its base
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"float": struct.pack(">d", value).hex()}
    if kind is list:
        return [_encode(item, arrays, store) for item in value]
    if kind is tuple:
        return {"tuple": _encode(list(value), arrays, store)}
    if kind is dict:
        return {"dict": _encode([list(item) for item in value.items()], arrays, store)}
    if kind is bytes:
        return {"bytes": value.hex()}
    if kind is np.ndarray and store is not None and (keys := store.keys_of(value)):
        return {"rows": [key or _encode(row, arrays) for key, row in zip(keys, value, strict=True)]}
    is_scalar = isinstance(value, np.generic) and kind is value.dtype.type
    if (kind is np.ndarray or is_scalar) and value.dtype.newbyteorder("<").str in _DTYPES:
        dtype, offset = value.dtype.newbyteorder("<"), len(arrays)
        arrays.extend(np.asarray(value, dtype).tobytes())
        return {"scalar" if is_scalar else "array": [dtype.str, list(value.shape), offset]}
    if record_classes().get(kind.__name__) is kind:
        fields = {name: _encode(getattr(value, name), arrays, store) for name in _field_names(kind)}
        return {"record": kind.__name__, "fields": fields}
    raise TypeError(f"{brief(value)}, of type {kind.__name__}, cannot be stored in a study file")


def _decode(tree: Any, sources: _Sources) -> Any:
    match tree:
        case None | bool() | int() | float() | str():
            return tree
        case list():
            return [_decode(item, sources) for item in tree]
        case {"array": [str(dtype), list(shape), int(offset)]}:
            return _array(dtype, shape, offset, sources.arrays)
        case {"scalar": [str(dtype), [], int(offset)]}:
            return _array(dtype, [], offset, sources.arrays)[()]
        case {"record": str(name), "fields": dict(fields)}:
            return sources.build(name, _decode_fields(fields, sources))
        case {"rows": list(rows)} if sources.store is not None:
            found = [
                sources.store.row(row) if isinstance(row, str) else _decode(row, sources)
                for row in rows
            ]
            return read_only(np.stack(found))
        case {"float": str(bits)}:
            return struct.unpack(">d", bytes.fromhex(bits))[0]
        case {"tuple": list(items)}:
            return tuple(_decode(items, sources))
        case {"dict": list(items)}:
            return dict(_decode(items, sources))
        case {"bytes": str(digits)}:
            return bytes.fromhex(digits)
    raise ValueError(f"unknown kind of value {brief(tree)}")


def _decode_fields(fields: dict[str, Any], sources: _Sources) -> dict[str, Any]:
    return {name: _decode(value, sources) for name, value in fields.items()}


def _array(dtype: str, shape: list[int], offset: int, arrays: bytes) -> NDArray[Any]:
    if dtype not in _DTYPES or not all(type(n) is int and n >= 0 for n in shape):
        raise ValueError(f"no array has the type {brief(dtype)} and the shape {brief(shape)}")
    stored = np.frombuffer(arrays, dtype, math.prod(shape), offset).reshape(shape)
    array = stored.astype(dtype[1:])  # a copy: aligned, and in this machine's byte order
    array.setflags(write=False)
    return array


def _record(name: str, fields: dict[str, Any]) -> Any:
    cls = record_classes().get(name)
    if cls is None:
        raise ValueError(f"unknown record {brief(name)}")
    for field in fields.keys() - set(_field_names(cls)):
        raise ValueError(f"unknown field {brief(field)} of {name}")
    return cls(**{field.lstrip("_"): value for field, value in fields.items()})
