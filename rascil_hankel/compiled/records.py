"""Named tuples that compiled loops can tell apart by the types of their fields."""

from typing import Any, TypeVar

from numba import types

Record = TypeVar("Record", bound=type)
_LOST_BYTES = 40


def record(named_tuple: Record) -> Record:
    """For every one that reaches compiled code.

    Numba 0.60 finds an argument's type by a fingerprint, and loses the start of a long one.
    The class's name comes first, so a long name keeps the fields out of that part.
    """
    named_tuple.__name__ = named_tuple.__name__.ljust(_LOST_BYTES, "_")
    return named_tuple


def require_records(kind: Any) -> None:
    """Raises TypeError if a Numba type is, or holds, a named tuple without `@record`."""
    if isinstance(kind, types.BaseNamedTuple) and len(kind.instance_class.__name__) < _LOST_BYTES:
        raise TypeError(f"{kind.instance_class.__name__} reaches compiled code: give it @record")
    for member in kind if isinstance(kind, types.BaseTuple | tuple) else ():
        require_records(member)
