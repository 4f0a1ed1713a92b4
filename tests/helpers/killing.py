"""A script that kills `predict` at seeded moments, or fills its disk, and judges what is left.

Each run is a fork of this process, which has the package loaded.
"""

import itertools
import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from casacore import tables

from rascil_hankel.cli.main import main
from rascil_hankel.formats.ms_writing import model_column

WORK = Path("work/a.ms")


def cells(path):
    with tables.table(str(path), ack=False) as ms:
        names = [name for name in ms.colnames() if ms.iscelldefined(name, ms.nrows() - 1)]
        return {name: ms.getcol(name) for name in names}


def differing(first, second):
    return {n for n in {*first, *second} if not np.array_equal(first.get(n), second.get(n))}


def start(words, prepare=lambda: None):
    if pid := os.fork():
        return pid
    os.dup2(os.open("said.txt", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    prepare()
    os._exit(main(words))


def status_of(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def afresh():
    shutil.rmtree(WORK, ignore_errors=True)
    shutil.copytree("a.ms", WORK)


def judge(words, before, finished, status):
    """Only a column that is being replaced may be left partly so."""
    said = Path("said.txt").read_text()
    assert status_of(start(["predict", str(WORK), "--undo"])) == 0, Path("said.txt").read_text()
    now = cells(WORK)
    may_differ = set() if "--subtract" in words else before.keys() & {words[-1]}
    if status == -signal.SIGKILL:
        assert differing(now, before) <= may_differ or not differing(now, finished)
    elif status:
        assert differing(now, before) <= may_differ, said
        assert status in (1, 130) and said.count("\n") == 1, (status, said)
    else:
        assert not differing(now, finished)
    assert not list(WORK.glob("*.undo")) and not list(WORK.glob(".*"))


def kill(words, rng, seconds):
    """Half of the kills take the watcher too, as a batch system's do."""
    pid = start(words)
    time.sleep(rng.uniform(0, seconds))
    number = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGKILL, signal.SIGTERM])
    os.kill(pid, signal.SIGSTOP)
    if number == signal.SIGKILL and rng.random() < 0.5:
        for watcher in psutil.Process(pid).children():
            watcher.kill()
    os.kill(pid, number)
    os.kill(pid, signal.SIGCONT)
    status = status_of(pid)
    return -signal.SIGKILL if status == -signal.SIGTERM else status  # before it had a handler


def fill(words, moment):
    """Another program takes all the room, just before one of casacore's writes."""
    writes = itertools.count()

    def filling(method):
        def write(*arguments, **keywords):
            if next(writes) == moment:
                with suppress(OSError), open("work/other", "ab", 0) as other:
                    while other.write(bytes(4096)):
                        pass
            return method(*arguments, **keywords)

        return write

    def prepare():
        for name in "addcols", "putcol", "flush", "putcolkeyword", "removecolkeyword":
            setattr(tables.table, name, filling(getattr(tables.table, name)))

    Path("work/other").unlink(missing_ok=True)
    return status_of(start(words, prepare))


if __name__ == "__main__":
    how, trials, *flags = sys.argv[1:]
    words = ["predict", str(WORK), "--model", "model.fits", "--threads", "1", *flags]
    model_column._CELLS_AT_ONCE = 4000
    before, rng, statuses = cells("a.ms"), np.random.default_rng(7), []
    for _ in range(2):  # the second is timed
        afresh()
        began = time.perf_counter()
        assert main(words) == 0
    seconds, finished = time.perf_counter() - began, cells(WORK)
    for trial in range(int(trials)):
        Path("work/other").unlink(missing_ok=True)
        afresh()
        statuses.append(kill(words, rng, 1.3 * seconds) if how == "kill" else fill(words, trial))
        judge(words, before, finished, statuses[-1])
    print("statuses", *statuses)
    assert any(statuses)
