"""Running stages on many threads, each of which enters compiled code once.

All items of work are numbered in order, and a thread takes the next. It waits only if that item
needs earlier ones that are still running. So any number of threads makes progress.
"""

import ctypes
import time
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from rascil_hankel.compiled.arguments import Dense, Ints, address
from rascil_hankel.compiled.jit import Bound, checked, inline, loop
from rascil_hankel.compiled.simd import address_of
from rascil_hankel.compiled.system import (
    atomic_add,
    atomic_max,
    atomic_read,
    c_function,
    call_stage,
    clock_ns,
)
from rascil_hankel.compiled.threads import Team
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import visible_cores
from rascil_hankel.core.stopwatch import Progress, Stopwatch, no_progress

#: One step in one round. Its tickets run up to `end`, and start once `after` tickets are done.
#: `gate` is the next such number.
_PHASE = np.dtype(
    [
        (name, "i8")
        for name in ("function", "words", "stride", "group", "offset", "end", "after", "gate")
    ]
)
# Bytes into what the threads share, each on cache lines of its own.
_NEXT, _DONE, _MUTEX, _CONDITION, _SHARED_BYTES = range(0, 640, 128)
_SPIN_NS = 50_000  # about what it takes to wake a thread
_PAUSE_NS = 20_000_000  # after which the caller looks up, to see Ctrl-C
_NEVER = 2**62
_lock, _unlock = c_function("pthread_mutex_lock"), c_function("pthread_mutex_unlock")
_sleep, _wake_all = c_function("pthread_cond_wait"), c_function("pthread_cond_broadcast")
_LIBC = ctypes.CDLL(None)


class Step(NamedTuple):
    """A stage on the items from `first` on. An array gives a value for each round."""

    name: str  # in the timings
    stage: Bound
    count: Any
    first: Any = 0
    group: Any = 0
    waits: bool = True  # for all that comes before it; or else, for what the last step waits for


class Schedule:
    """The steps in turn, round after round. Progress is reported after the rounds so marked."""

    def __init__(self, steps: Sequence[Step], reported: Any = (True,)) -> None:
        self._steps, self._reported, rounds = steps, reported, len(reported)
        table = np.empty((4, rounds, len(steps)), np.int64)
        for number, step in enumerate(steps):
            for column, values in zip(table, step[2:], strict=True):
                column[:, number] = values
        count, first, group, waits = table.reshape(4, -1)
        self.phases = phases = np.empty(len(count), _PHASE)
        phases.view(np.int64).reshape(rounds, len(steps), -1)[..., :3] = [
            (step.stage.address, step.stage.packed.address, step.stage.packed.stride)
            for step in steps
        ]
        end = count.cumsum()
        after = np.maximum.accumulate((end - count) * waits)
        phases["group"], phases["offset"], phases["end"] = group, first + count - end, end
        phases["after"] = after
        phases["gate"] = np.concatenate((after, [-1]))[after.searchsorted(after, "right")]
        #: [phase, (all its items, the longest)], in nanoseconds.
        self.spent = np.zeros((len(phases), 2), np.int64)

    def run(
        self, team: Team, stopwatch: Stopwatch | None = None, progress: Progress = no_progress
    ) -> float:
        """Returns the sum of what the stages return. They must be bound for the team's size."""
        tickets, start = int(self.phases["end"][-1]), time.perf_counter()
        shared = np.zeros(_SHARED_BYTES // 8, np.int64)
        _LIBC.pthread_mutex_init(ctypes.c_void_p(address(shared) + _MUTEX), None)
        _LIBC.pthread_cond_init(ctypes.c_void_p(address(shared) + _CONDITION), None)
        spin_ns = _SPIN_NS if 1 < team.size <= visible_cores() else 0
        marks = [tickets]
        if progress is not no_progress:
            marks = self.phases["end"].reshape(-1, len(self._steps))[self._reported, -1].tolist()

        def work(thread: int) -> float:
            if thread:
                return _work(self.phases, self.spent, shared, thread, spin_ns, _NEVER, _NEVER)
            total = 0.0
            for number, mark in enumerate(marks, 1):
                while (left := mark - shared[_NEXT // 8]) > 0:
                    total += _work(self.phases, self.spent, shared, 0, spin_ns, _PAUSE_NS, left)
                if number < len(marks):
                    progress(number / len(marks))
            return total

        def stop() -> None:
            shared[_NEXT // 8] = _NEVER

        total = sum(map(checked, team.together(work, tickets, stop)))
        progress(1.0)
        if stopwatch:
            spent = self.spent[:, 0].reshape(-1, len(self._steps)).sum(0).tolist()
            seconds_per_ns = (time.perf_counter() - start) / max(sum(spent), 1)
            for step, ns in zip(self._steps, spent, strict=True):
                stopwatch.add(step.name, ns * seconds_per_ns)
        return total


@inline
def _wait(shared: int, tickets: int, spin_ns: int) -> None:
    """Until so many are done."""
    start = clock_ns()
    while atomic_read(shared + _DONE) < tickets:
        if clock_ns() - start >= spin_ns:
            _lock((shared + _MUTEX,))
            while atomic_read(shared + _DONE) < tickets:
                _sleep((shared + _CONDITION, shared + _MUTEX))
            _unlock((shared + _MUTEX,))


@loop
def _work(
    phases: Annotated[Array, Dense(_PHASE)],
    spent: Ints,
    memory: Ints,
    thread: int,
    spin_ns: int,
    most_ns: int,
    most_tickets: int,
) -> float:
    """Every ticket that is drawn is done, so no thread waits for ever."""
    shared, number, total, deadline = address_of(memory), 0, 0.0, clock_ns() + most_ns
    for _ in range(most_tickets):
        ticket = atomic_add(shared + _NEXT, 1)
        if ticket >= phases[len(phases) - 1].end:
            break
        while ticket >= phases[number].end:
            number += 1
        phase = phases[number]
        _wait(shared, phase.after, spin_ns)
        start, words = clock_ns(), phase.words + thread * phase.stride
        total += call_stage(phase.function, words, ticket + phase.offset, phase.group)
        end = clock_ns()
        if atomic_add(shared + _DONE, 1) + 1 == phase.gate:
            _lock((shared + _MUTEX,))  # a thread that is about to sleep holds it
            _unlock((shared + _MUTEX,))
            _wake_all((shared + _CONDITION,))
        atomic_add(address_of(spent) + 16 * number, end - start)
        atomic_max(address_of(spent) + 16 * number + 8, end - start)
        if end > deadline:
            break
    return total
