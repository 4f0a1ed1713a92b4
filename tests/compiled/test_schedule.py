"""Steps run in order, each item once, on any number of threads."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rascil_hankel.compiled.arguments import Ints2
from rascil_hankel.compiled.jit import stage
from rascil_hankel.compiled.schedule import Schedule, Step
from rascil_hankel.compiled.threads import Team, kept_threads


@stage
def sum_of_the_last_row(item: int, row: int, table: Ints2) -> float:
    for column in range(table.shape[1]):
        table[row, item] += table[row - 1, column] % 1000 + item
    return 1.0


@stage
def nothing(item: int, group: int, unused: int) -> float:
    return 0.0


@pytest.mark.parametrize("threads", [1, 2, 7, 128])
def test_a_step_sees_all_of_the_one_before(threads):
    table, reports = np.zeros((41, 300), np.int64), []
    wanted = table.copy()
    for row in range(1, 41):
        wanted[row] = (wanted[row - 1] % 1000).sum() + 300 * np.arange(300)
    step = Step("", sum_of_the_last_row.bind(threads, table), 300, group=np.arange(1, 41))
    with Team(threads) as team:
        items = Schedule([step], np.arange(40) % 10 == 9).run(team, progress=reports.append)
    assert items == 40 * 300 and (table == wanted).all() and reports == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("threads", [1, 32])
def test_ctrl_c_stops_the_threads(threads):
    Schedule([Step("", bound := nothing.bind(threads, 0), 1)]).run(Team())
    before, main = set(threading.enumerate()), threading.main_thread().ident
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.2, signal.pthread_kill, [main, signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt), Team(threads) as team:
        Schedule([Step("", bound, 2**60)]).run(team)
    signal.signal(signal.SIGINT, previous)
    deadline = time.monotonic() + 30  # a pool cannot join the thread that Ctrl-C caught starting
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert set(threading.enumerate()) <= before


def slow_helper_whose_submission_raises(monkeypatch, error):
    """Make `submit` raise once its work is running. Returns that work, and who has finished it."""
    submit, running, finished = ThreadPoolExecutor.submit, threading.Event(), []

    def failing_submit(pool, *arguments):
        submit(pool, *arguments)
        running.wait(30)
        raise error

    def work(thread):
        if thread:
            running.set()
            time.sleep(0.1)
        finished.append(thread)
        return thread

    monkeypatch.setattr(ThreadPoolExecutor, "submit", failing_submit)
    return work, finished


def test_ctrl_c_waits_for_the_helper_that_was_starting(monkeypatch):
    work, finished = slow_helper_whose_submission_raises(monkeypatch, KeyboardInterrupt)
    with kept_threads(), Team(2) as team:
        with pytest.raises(KeyboardInterrupt):
            team.together(work, 2, lambda: None)
        assert finished == [1]


def test_a_helpers_result_is_kept_though_no_new_thread_would_start(monkeypatch):
    work, _ = slow_helper_whose_submission_raises(monkeypatch, RuntimeError)
    with kept_threads(), Team(2) as team:
        assert team.together(work, 2, lambda: None) == [0, 1]


def test_teams_share_the_kept_threads_which_then_end():
    before, meeting, seen = threading.active_count(), threading.Barrier(3, timeout=30), set()

    def meet(_):
        meeting.wait()
        return threading.current_thread()

    with kept_threads():
        for _ in range(20):
            with Team(3) as team:
                seen.update(team.together(meet, 3, meeting.abort))
    assert 3 <= len(seen) < 20  # teams of their own would have had 41
    assert threading.active_count() <= before
