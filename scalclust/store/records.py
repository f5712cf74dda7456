"""Dataclasses as plain data, and back, by their fields and annotations.

So a piece of state is listed once, in its dataclass. Adding, removing or renaming a field changes
the model file's format. A field's metadata can say more about how it is stored:

    "stored_as": its key, if that is not its name.
    "inline":    its own fields stand beside its owner's, with no key of their own.
    "since":     the format that added it. In an older document it has its default.
    "dtype":     an array that is not of doubles. One of booleans is stored as a list.

A file may hold anything, so reading checks every value against its annotation, and raises
ValueError, TypeError or LookupError if one does not fit.
"""

import math
from dataclasses import Field, fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

Record = TypeVar("Record")
Document = dict[str, Any]
# What a field of type Any may hold.
_JSON = str | bool | int | float | list[Any] | dict[str, Any] | None


def to_document(record: Any, without: tuple[str, ...] = ()) -> Document:
    """Arrays are not copied."""
    document = {}
    for each in fields(record):
        if each.name in without:
            continue
        value = _plain(getattr(record, each.name))
        if each.metadata.get("inline"):
            document.update(value)
        elif each.metadata.get("dtype") is bool:
            document[_key(each)] = value.tolist()
        else:
            document[_key(each)] = value
    return document


def from_document(kind: type[Record], document: Document, **given: Any) -> Record:
    """The fields that are `given` are not looked for."""
    assert is_dataclass(kind)
    values = dict(given)
    for each in fields(kind):
        is_newer = "since" in each.metadata and _key(each) not in document
        if each.name in given or is_newer:
            continue
        stored = document if each.metadata.get("inline") else document[_key(each)]
        if "dtype" in each.metadata and stored is not None:
            stored = _converted(stored, each.metadata["dtype"])
        try:
            values[each.name] = _typed(stored, each.type)
        except TypeError as error:
            raise TypeError(f"{each.name}: {error}") from None
    return kind(**values)


def _key(field: Field[Any]) -> str:
    return str(field.metadata.get("stored_as", field.name))


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return to_document(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _converted(stored: Any, dtype: type) -> np.ndarray:
    original = np.asarray(stored, float)
    with np.errstate(invalid="ignore"):
        converted: np.ndarray = original.astype(dtype)
    if not np.array_equal(converted, original):
        raise ValueError(f"an array does not hold {dtype.__name__} values")
    return converted


def _typed(value: Any, annotation: Any) -> Any:
    """The stored value as an instance of the annotation."""
    if annotation is Any:
        annotation = _JSON
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is UnionType:
        return _typed(value, _member_for(value, arguments))
    if origin in (list, tuple):
        return origin(_typed(item, arguments[0]) for item in _require(value, list))
    if origin is dict:
        key_type, item_type = arguments  # in JSON every key is text
        items = _require(value, dict).items()
        return {key_type(key): _typed(item, item_type) for key, item in items}
    if annotation is float:
        if not math.isfinite(_require(value, int | float)):
            raise ValueError("a number is not finite")
        return value
    if isinstance(annotation, type) and is_dataclass(annotation):
        return from_document(annotation, _require(value, dict))
    if issubclass(annotation, Enum):
        return annotation(value)
    if issubclass(annotation, tuple):  # a NamedTuple
        pairs = zip(_require(value, list), _item_types(annotation), strict=True)
        return annotation(*(_typed(item, kind) for item, kind in pairs))
    return _require(value, annotation)


@cache
def _item_types(named_tuple: type) -> list[Any]:
    return list(get_type_hints(named_tuple).values())


def _member_for(value: Any, members: tuple[Any, ...]) -> Any:
    """The member of a union that the value is an instance of, or else the first, to convert it."""
    for member in members:
        if isinstance(value, get_origin(member) or member):
            return member
    return members[0]


def _require(value: Any, kind: Any) -> Any:
    is_bool_for_int = kind is int and isinstance(value, bool)
    if is_bool_for_int or not isinstance(value, kind):
        raise TypeError(f"it cannot be a {type(value).__name__}")
    return value
