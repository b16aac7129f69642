"""Small tables as text, and ways to look at what was read from them."""

from datetime import datetime, timedelta

START = datetime(2025, 3, 14, 8)


def at(seconds, start=START):
    return start + timedelta(seconds=seconds)


def table(header, rows, delimiter=","):
    return header + "\n" + "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def timed(times):
    """One tag, which counts the rows from 0."""
    return table("time,a", [(time, row) for row, time in enumerate(times)])


def offsets(recording):
    return (recording.times - recording.times[0]).round(3).tolist()


def column(recording, tag):
    """A tag's values, with None for the missing ones."""
    values = recording.values[:, recording.tags.index(tag)].tolist()
    return [value if value == value else None for value in values]


def noted(recording, *words):
    return any(all(word in note for word in words) for note in recording.notes)
