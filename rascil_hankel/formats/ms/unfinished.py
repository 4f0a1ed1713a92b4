"""Telling that a predict has left a Measurement Set half changed, and how to go back."""

import re
import shlex
from pathlib import Path
from typing import Any

from rascil_hankel.formats.ms.backup import Backup

#: A keyword of a column that is being changed in place. It names the set that has its old values.
KEYWORD = "RASCIL_HANKEL_UNFINISHED"


def undo_command(*sets: Path | str) -> str:
    return shlex.join(["rascil-hankel", "predict", *map(str, sets), "--undo"])


def refuse_unfinished(table: Any, column: str) -> None:
    owner = table.getcolkeywords(column).get(KEYWORD)
    for part in map(Path, table.partnames(True)):
        record = Backup(part).record()
        if record and record.column == column:
            owner = (part / record.ms).resolve()
    if owner:
        raise ValueError(
            f"{column} is half changed by a predict that has not finished: to go back, run "
            + undo_command(owner)
        )


def advice_on_damage(path: Path, casacore_error: str) -> str:
    """Advice for a set that does not open. Only the error may name the faulty part."""
    named = [Path(name) for name in re.findall(r"(/.*?)/table\.", casacore_error)]
    for table in path, *named:
        if record := Backup(table).record():
            command = undo_command((table / record.ms).resolve())
            return f"; a predict has not finished: to go back, run {command}"
    return ""
