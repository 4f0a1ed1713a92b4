"""Named tuples that compiled loops can tell apart by the types of their fields."""

from typing import TypeVar

Record = TypeVar("Record", bound=type)
_LOST_BYTES = 40


def record(named_tuple: Record) -> Record:
    """For one whose first fields vary in type.

    Numba 0.60 finds an argument's type by a fingerprint, and loses the start of a long one.
    The class's name comes first, so a long name keeps the fields out of that part.
    """
    named_tuple.__name__ = named_tuple.__name__.ljust(_LOST_BYTES, "_")
    return named_tuple
