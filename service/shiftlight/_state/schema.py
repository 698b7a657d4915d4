"""The schema of stored state: the fields of the detector's dataclasses and named tuples, under their own names.

Reading is strict, so that a renamed or a missing field never passes for damage or for a default. `describe` writes the
schema out, and a test holds it against docs/schemas/state.json: to change a field, add a migration first.
"""

from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from shiftlight._errors import NewerSnapshotError

Part = TypeVar("Part")
_DTYPES = ("float32", "float64", "int64", "int16", "uint16", "uint8", "bool")


class SchemaError(NewerSnapshotError):
    """The snapshot is whole, but this release expects other fields. Do not overwrite it."""


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """The types of the fields that make a dataclass or a named tuple; none for anything else."""
    if not isinstance(kind, type):
        return {}
    names = [field.name for field in fields(kind) if field.init] if is_dataclass(kind) else getattr(kind, "_fields", ())
    hints = get_type_hints(kind) if names else {}
    return {name: hints[name] for name in names}


def state_of(part: Any) -> Any:
    if type(part) is list and part and _fields(part[0].__class__):
        return [state_of(item) for item in part]
    names = _fields(part.__class__)
    return {name: state_of(getattr(part, name)) for name in names} if names else part


def restored(kind: type[Part], state: Any, path: str) -> Part:
    """The inverse of `state_of`. The code's annotations choose each class; the state never does."""
    inner = _inner(kind)
    if not (own := _fields(inner)) or (state is None and inner is not kind):
        return state  # type: ignore[no-any-return]
    if get_origin(kind) is list:
        return [restored(inner, item, path) for item in state]  # type: ignore[return-value]
    found = set(state) if isinstance(state, dict) else set()
    if found != own.keys():
        lacks, has = (", ".join(sorted(names)) or "nothing" for names in (own.keys() - found, found - own.keys()))
        raise SchemaError(f"the stored {path} does not fit this release's schema: it lacks {lacks}, and adds {has}")
    return inner(**{name: restored(own[name], value, f"{path}.{name}") for name, value in state.items()})  # type: ignore[no-any-return]


def describe(kind: Any) -> Any:
    """Each field's type, as JSON."""
    if own := _fields(_inner(kind)):
        described = {name: describe(hint) for name, hint in own.items()}
        return [described] if get_origin(kind) is list else described
    dtypes = [name for name in _DTYPES if f"numpy.{name}" in str(kind)]
    return (
        f"array of {dtypes[0]}" if dtypes else kind.__name__ if type(kind) is type else str(kind).replace("typing.", "")
    )


def nbytes_of(part: Any) -> int:
    """Of the arrays in it."""
    if type(part) is np.ndarray:
        return part.nbytes
    if isinstance(part, tuple | list):
        return sum([item.nbytes if type(item) is np.ndarray else nbytes_of(item) for item in part])
    return sum(nbytes_of(getattr(part, name)) for name in _fields(part.__class__))


def _inner(kind: Any) -> Any:
    """What a list or an optional value holds."""
    if get_origin(kind) in (list, UnionType, Union):
        return next(option for option in get_args(kind) if option is not NoneType)
    return kind
