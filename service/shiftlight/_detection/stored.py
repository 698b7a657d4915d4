"""A detector's parts as plain state. Their field names are the stored format: rename one only with a migration."""

from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

Part = TypeVar("Part")


@cache
def _names(kind: Any) -> list[str]:
    """The fields of a dataclass or a named tuple; none for anything else."""
    return [field.name for field in fields(kind)] if is_dataclass(kind) else list(getattr(kind, "_fields", ()))


def state_of(part: Any) -> Any:
    names = _names(part.__class__)
    return {name: state_of(getattr(part, name)) for name in names} if names else part


def restored(kind: type[Part], state: Any) -> Part:
    """The inverse of `state_of`. The code's annotations choose each class; the state never does."""
    if isinstance(kind, UnionType) and state is not None:
        kind = next(option for option in get_args(kind) if option is not NoneType)
    if not _names(kind):  # type: ignore[arg-type]
        return state  # type: ignore[no-any-return]
    hints = get_type_hints(kind)
    return kind(**{name: restored(hints[name], value) for name, value in state.items()})


def nbytes_of(part: Any) -> int:
    """Of the arrays in it."""
    total = 0
    for name in _names(part.__class__):
        member = getattr(part, name)
        total += member.nbytes if type(member) is np.ndarray else nbytes_of(member)
    return total
