"""Plain threads over compiled loops that release the GIL.

Numba's own `parallel=True` can abort the process when two Python threads enter it, which is
what a Dask worker does.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model
from threadpoolctl import ThreadpoolController

from rascil_hankel.compiled.forks import fork_safe_lock
from rascil_hankel.core.arrays import Array

Result = TypeVar("Result")
_NO_MORE_WORK = 2**62
_BLAS_LOCK = fork_safe_lock()  # the limit is the whole process's, so two must not overlap


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """For small matrices. BLAS threads slow them down, then spin and take our cores."""
    with _BLAS_LOCK, _libraries().limit(limits=1, user_api="blas"):
        yield


class _DrawType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Draw", types.int64)


@register_model(_DrawType)
class _DrawModel(models.StructModel):
    def __init__(self, manager: Any, kind: _DrawType) -> None:
        super().__init__(
            manager, kind, [("next", types.CPointer(types.int64)), ("end", types.int64)]
        )


@intrinsic
def draw(_: Any, tickets: Any, count: Any) -> Any:
    """Iterate over those numbers of range(count) that no other thread takes first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = context.make_helper(builder, signature.return_type)
        state.next = context.make_array(tickets)(context, builder, values[0]).data
        state.end = values[1]
        return state._getvalue()

    return _DrawType()(tickets, types.int64), generate


@lower_builtin("iternext", _DrawType)
@iternext_impl(RefType.UNTRACKED)
def _draw_next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state = context.make_helper(builder, signature.args[0], values[0])
    ticket = builder.atomic_rmw("add", state.next, state.end.type(1), "monotonic")
    result.set_valid(builder.icmp_signed("<", ticket, state.end))
    result.yield_(ticket)


class Team:
    """The threads of one call. With `threads=0` the caller does the work itself."""

    def __init__(self, threads: int) -> None:
        self.size = max(threads, 1)
        self._pool = ThreadPoolExecutor(threads, "rascil_hankel") if threads else None

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        try:
            results = (self._pool.map if self._pool else map)(function, items)
        except RuntimeError as error:  # no more threads, under a limit on processes or memory
            raise OSError(f"cannot start {self.size} threads ({error}): use fewer") from None
        return list(results)

    def share(self, work: Callable[[Array], Result]) -> list[Result]:
        """Call `work(tickets)` on every thread; each takes its pieces by `draw`."""
        tickets = np.zeros(1, np.int64)
        try:
            return self.map(work, [tickets] * self.size)
        finally:
            tickets[0] = _NO_MORE_WORK  # after Ctrl-C, the threads stop at their next piece

    def slices(self, count: int, longest: int) -> list[slice]:
        """Even parts of range(count): as many for each thread, none longer than `longest`."""
        parts = self.size * max(1, -(-count // (self.size * max(longest, 1))))
        edges = [count * part // parts for part in range(parts + 1)]
        return [slice(a, b) for a, b in pairwise(edges) if b > a]
