"""Reading recordings."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from tagwatch.delimited import read_rows
from tagwatch.text import from_cell
from tagwatch_models.reading.options import ReadOptions, add_reading_arguments
from tagwatch_models.recording import Recording

__all__ = ["ReadOptions", "add_reading_arguments", "read_recording"]

_WORDS = {"": "nan", "true": "1", "false": "0", "normal": "0"}
_LABELS = ("att_flag", "anomaly", "event", "label_n", "label", "changepoint")


def read_recording(paths: Sequence[Path], options: ReadOptions = ReadOptions()) -> Recording:
    tables = [[cells for _, cells in read_rows(path)] for path in paths]
    names = [from_cell(name) for name in tables[0][0][1:]]
    rows = [row for table in tables for row in table[1:]]
    times = np.array([_time(row[0]) for row in rows])
    values = np.array([[_WORDS.get(cell.lower(), cell) for cell in row[1:]] for row in rows], float)
    tags = [column for column, name in enumerate(names) if name.lower() not in _LABELS]
    labels = None
    if len(tags) < len(names):
        labels = np.sign(np.nan_to_num(values[:, len(tags)], nan=-1)).astype(np.int8)
    return Recording(
        tuple(names[column] for column in tags),
        times,
        values.take(tags, axis=1),
        options.period or float(np.median(np.diff(times))),
        labels,
        ", ".join(map(str, paths)),
        zoned=rows[0][0].endswith("Z"),
    )


def _time(text: str) -> float:
    if "/" not in text:
        moment = datetime.fromisoformat(text)
    else:
        moment = datetime.strptime(text, "%m/%d/%Y %H:%M:%S" if ":" in text else "%d/%m/%y %H")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
