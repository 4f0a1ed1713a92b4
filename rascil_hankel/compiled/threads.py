"""Plain threads over compiled loops, which release the GIL.

Numba's own `parallel=True` can abort the process when two Python threads enter it, which is
what a Dask worker does.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from itertools import pairwise
from threading import Event, local
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from rascil_hankel.core.forks import fork_safe_lock

Result = TypeVar("Result")
_BLAS_LOCK = fork_safe_lock()
_blas_limits: list[Any] = []  # one for each block that is running; the first holds the old limits
_this_thread = local()
_CACHED_PIXELS = 1 << 17
_ANY_NUMBER = 1 << 20  # of threads in a pool, which starts one only when none is idle


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def serial_blas() -> Iterator[None]:
    """For small matrices. BLAS threads slow them down, then spin and take our cores."""
    with _BLAS_LOCK:  # the limit is the whole process's
        threaded = [(blas, count) for blas in _blas_libraries() if (count := blas.num_threads) > 1]
        _blas_limits.append(threaded)
        for blas, _ in threaded:
            blas.set_num_threads(1)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            threaded = _blas_limits.pop()
            for blas, count in [] if _blas_limits else threaded:
                blas.set_num_threads(count)


def in_order(submit: Callable[[Any], Any], items: Iterable[Any], at_once: int) -> Iterator[Any]:
    """Each item's future, when `at_once` later ones are on their way. So memory stays bounded."""
    futures: deque[Any] = deque()
    try:
        for item in items:
            futures.append(submit(item))
            del item
            if len(futures) > at_once:
                yield futures.popleft()
        while futures:
            yield futures.popleft()
    finally:
        for future in futures:
            future.cancel()


def mapped(
    function: Callable[[Any], Result],
    items: Iterable[Any],
    threads: int,
    stop: Callable[[], Any] = lambda: None,
) -> Generator[Result, None, None]:
    """`map`, with so many items side by side. After a failure, `stop` hastens the others."""
    with ThreadPoolExecutor(threads, "rascil_hankel") as pool:
        if threads > 1 and _all_start(pool, threads):
            futures = in_order(lambda item: pool.submit(function, item), items, threads)
            try:
                yield from (future.result() for future in futures)
            finally:
                stop()
        else:
            yield from map(function, items)


def behind(
    function: Callable[[Any], Result], items: Iterable[Any]
) -> Generator[Result, None, None]:
    """`map`, on another thread while the caller goes on. Each item waits for the one before."""
    with ThreadPoolExecutor(1, "rascil_hankel") as pool:
        if not _all_start(pool, 1):
            yield from map(function, items)
            return
        running: list[Future[Result]] = []
        for item in items:
            results = [future.result() for future in running]
            running = [pool.submit(function, item)]
            yield from results
        yield from (future.result() for future in running)


@contextmanager
def backlog(threads: int) -> Iterator[Callable[[Callable[[], None]], None]]:
    """Yields a function that takes work for other threads. A failure shows in a later call.

    Work that waits holds its memory, so the caller gets only a little ahead.
    """
    pending: deque[Future[None]] = deque()

    def wait_for(most_pending: int) -> None:
        while pending and (len(pending) > most_pending or pending[0].done()):
            pending.popleft().result()

    def submit(work: Callable[[], None]) -> None:
        pending.append(pool.submit(work))
        wait_for(2 * threads)

    with ThreadPoolExecutor(threads, "rascil_hankel") as pool:
        yield submit if _all_start(pool, threads) else lambda work: work()
        wait_for(0)


def _all_start(pool: ThreadPoolExecutor, threads: int) -> bool:
    gate = Event()
    try:
        for _ in range(threads):
            pool.submit(gate.wait)
    except RuntimeError:  # under a limit on processes or memory
        return False
    finally:
        gate.set()
    return True


@contextmanager
def kept_threads() -> Iterator[None]:
    """The teams that this thread makes meanwhile share their helpers, which so start only once."""
    if getattr(_this_thread, "pool", None):
        yield
        return
    _this_thread.pool = pool = ThreadPoolExecutor(_ANY_NUMBER, "rascil_hankel")
    try:
        yield
    finally:
        _this_thread.pool = None
        pool.shutdown(cancel_futures=True)


def _fulfil(future: Future[Result], work: Callable[[int], Result], thread: int) -> None:
    """Run `work(thread)` and give the future its outcome, unless the future was cancelled."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work(thread))
        except BaseException as error:
            future.set_exception(error)


class Team:
    """The threads of one call, of which the caller is the first."""

    def __init__(self, threads: int = 1) -> None:
        self.size = max(threads, 1)
        self._pool: ThreadPoolExecutor | None = getattr(_this_thread, "pool", None)
        self._owns_pool = threads > 1 and not self._pool
        if self._owns_pool:
            self._pool = ThreadPoolExecutor(threads - 1, "rascil_hankel")

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool and self._owns_pool:
            self._pool.shutdown(cancel_futures=True)

    def together(
        self, work: Callable[[int], Result], threads: int, stop: Callable[[], Any]
    ) -> list[Result]:
        """`work(thread)`, on as many as will start. After a failure, `stop` hastens the others."""
        threads = min(threads, self.size)
        if threads <= 1:
            return [work(0)]
        # We make the futures, because `submit` can queue the work and then raise without one.
        helpers: list[Future[Result]] = [Future() for _ in range(1, threads)]
        try:
            for thread, helper in enumerate(helpers, 1):
                try:
                    self._pool.submit(_fulfil, helper, work, thread)  # type: ignore[union-attr]
                except RuntimeError:  # under a limit on processes or memory, or at exit
                    helper.cancel()
            return [work(0), *(helper.result() for helper in helpers if not helper.cancelled())]
        except BaseException:
            stop()
            begun = [helper for helper in helpers if not helper.cancel()]
            wait(begun)
            raise

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        waiting = list(enumerate(items))[::-1]
        if self.size == 1 or len(waiting) == 1:
            return [function(item) for _, item in reversed(waiting)]
        results: list[Any] = [None] * len(waiting)

        def take() -> tuple[int, Any] | None:
            with suppress(IndexError):
                return waiting.pop()
            return None

        def work(_: int) -> None:
            try:
                for number, item in iter(take, None):
                    results[number] = function(item)
            finally:
                waiting.clear()

        self.together(work, len(waiting), waiting.clear)
        return results

    def slices(self, count: int, longest: int | None = None) -> list[slice]:
        """Even parts of range(count): as many for each thread, none longer than `longest`."""
        if self.size == 1 and count <= (count if longest is None else longest):
            return [slice(0, count)] if count else []
        parts = self.size * max(
            1, -(-count // (self.size * max(count if longest is None else longest, 1)))
        )
        edges = [count * part // parts for part in range(parts + 1)]
        return [slice(a, b) for a, b in pairwise(edges) if b > a]


def by_rows(team: Team, work: Callable[..., Any], *images: Any) -> None:
    """`work` on the same few rows of each image in turn, so that its temporaries stay cached."""
    rows = max(_CACHED_PIXELS * len(images[0]) // max(images[0].size, 1), 1)
    some_rows = [slice(first, first + rows) for first in range(0, len(images[0]), rows)]
    team.map(lambda some: work(*(image[some] for image in images)), some_rows)
