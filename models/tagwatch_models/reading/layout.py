"""What each column of a table is for, judged from its name and its first cells."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from tagwatch.errors import InputError
from tagwatch_models.reading.numbers import is_value
from tagwatch_models.reading.stamps import HOUR, bare, fields_of, is_time_name
from tagwatch_models.reading.table import Block, Table, to_texts
from tagwatch_models.reading.words import QUALITY_WORD, is_label_name, label_rank

_SAMPLE_ROWS = 60
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_MIDNIGHT = re.compile(r"[^:]*[ T](00?:00(:00(\.0+)?)?|12:00(:00)? AM)")
_PART_SECONDS = {"millitm": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "milliseconds": 1e-3}
_ROW_NUMBER = re.compile(
    r"|(row|record|rec|line|sample)(no|nr|num|number|id|index)?|no|nr|n|id|idx|index|number"
    r"|seq|sequence|unnamed0|indexlevel0"
)
_REMARK = re.compile("comments?|notes?|remarks?|description|kommentar|bemerkung")
# In order of preference.
_TAG_NAMES = (
    r"(tag|var|variable|point|item|signal)(name|path)|tag|variable|field",
    r"(sensor|metric|channel|parameter|node|display)?name|point|item|signal|sensor|metric|channel",
    r"(tag|point|item|signal|sensor|node|value)(id|index)|parameter|messstelle",
)
_VALUE_NAME = re.compile(
    "(var|tag|real|float|numeric|raw)?value|val|reading|(mess)?wert|valeur|valor"
)
_QUALITY_NAME = re.compile("(?P<tag>.*?)(quality(code)?|qualität|validity|valid|status(code)?|q)")


@dataclass
class Layout:
    """Columns by position."""

    time: int | None = None
    numeric_time: bool = False
    dated: bool = True
    clock: int | None = None
    """The time of day, where `time` holds only the date."""
    parts: dict[int, float] = field(default_factory=dict)
    """Numbers to add to the time, and the seconds that each is worth."""
    serial: int | None = None
    """The time once more, as a number."""
    tag: int | None = None
    """The tag names of a long table, which has one column of `values`."""
    values: list[int] = field(default_factory=list)
    qualities: dict[int, int | None] = field(default_factory=dict)
    """The column of values that each speaks for; None for the whole row."""
    labels: list[int] = field(default_factory=list)
    aside: list[int] = field(default_factory=list)


def find_layout(table: Table, first: Block) -> Layout:
    size = min(len(first.lines), _SAMPLE_ROWS)
    samples = [[text for text in to_texts(cells.slice(0, size)) if text] for cells in first.columns]
    layout = Layout()
    free = dict(enumerate(table.header))
    _take_times(layout, free, samples, table, int(first.lines[0]))
    ranked = {column: label_rank(name) for column, name in free.items()}
    layout.labels = [
        c for _, c in sorted((rank, c) for c, rank in ranked.items() if rank is not None)
    ]
    free = {column: name for column, name in free.items() if column not in layout.labels}
    if not _take_long(layout, free, samples):
        _take_qualities(layout, free, samples)
        layout.values = [c for c, name in free.items() if _may_be_tag(name, samples[c])]
    layout.aside += [
        c for c, name in free.items() if c not in layout.values and (name or samples[c])
    ]
    return layout


def _take_times(
    layout: Layout, free: dict[int, str], samples: list[list[str]], table: Table, line: int
) -> None:
    fields = {column: _common_fields(samples[column]) for column in free}
    named = [column for column, name in free.items() if is_time_name(name)]

    def best(*wanted: str) -> int | None:
        """Among equals, one that is named as a time, then one with a zone, then the first."""
        found = [column for column in free if fields[column] == set(wanted)]
        zoned = [c for c in found if re.search(r"(Z|:\d\d[-+]\d\d:?\d\d)$", samples[c][-1])]
        return min(found, key=lambda c: (c not in named, c not in zoned), default=None)

    moment, date, clock = best("date", "clock"), best("date"), best("clock")
    numeric = [c for c in named if not fields[c] and _could_be_times(free[c], samples[c])]
    if moment is not None and clock is not None and all(map(_MIDNIGHT.fullmatch, samples[moment])):
        moment, date = None, moment
    if moment is not None:
        layout.time = moment
        _refuse_paired_times(table, [c for c in free if fields[c] == fields[moment]], samples)
    elif date is not None:
        layout.time, layout.clock = date, clock
        if clock is None:
            layout.parts = _clock_numbers(free, samples)
    elif numeric:
        layout.time, layout.numeric_time = numeric.pop(0), True
        if all(text.isdigit() for text in samples[layout.time]) and "dat" in bare(
            free[layout.time]
        ):
            layout.clock = clock
    else:
        layout.time, layout.dated = clock, False
    unread = [c for c in named if not fields[c] and len(bare(free[c])) > 2 and c not in numeric]
    unread = [c for c in unread if c != layout.time and c not in layout.parts]
    if unread and (layout.time is None or (layout.time == date and clock is None)):
        raise InputError(
            f"{table.name}, line {line}: {''.join(samples[unread[0]][:1])!r:.40} in the column "
            f"{free[unread[0]]} is not a time; write times like 2025-03-14 08:00:00"
        )
    layout.parts |= {c: _PART_SECONDS[bare(n)] for c, n in free.items() if bare(n) in _PART_SECONDS}
    others = [c for c in numeric if c not in layout.parts and len(bare(free[c])) > 1]
    layout.serial = next(iter(others), None)
    for column in list(free):
        if column in (layout.time, layout.clock, *layout.parts):
            del free[column]
        elif fields[column] or column in others:
            layout.aside.append(column)
            del free[column]


def _common_fields(sample: list[str]) -> set[str]:
    """A workbook gives midnight as a date alone, so one cell with a clock is enough."""
    found = [fields for fields in map(fields_of, sample) if fields]
    return set().union(*found) if len(found) >= len(sample) / 2 else set()


def _could_be_times(name: str, sample: list[str]) -> bool:
    """T is a temperature and TS a solids content, unless they only ever run one way."""
    numbers = _numbers(sample)
    if len(numbers) < max(len(sample) / 2, 1):
        return False
    return len(bare(name)) > 2 or (
        name.islower() and numbers in (sorted(numbers), sorted(numbers)[::-1])
    )


def _clock_numbers(free: dict[int, str], samples: list[list[str]]) -> dict[int, float]:
    """Beside a date: a column of hours, or a spreadsheet's fraction of a day."""
    for column, name in free.items():
        if numbers := _numbers(samples[column]):
            if bare(name) == "hour":
                return {column: HOUR}
            if bare(name) == "time" and max(numbers) < 1:
                return {column: 24 * HOUR}
    return {}


def _refuse_paired_times(table: Table, columns: list[int], samples: list[list[str]]) -> None:
    """Trend exports put a time before each tag; one time will do only if they all agree."""
    paired = len(columns) * 2 >= len(list(filter(None, table.header)))
    paired &= all(b - a == 2 for a, b in pairwise(columns))
    if paired and any(samples[column] != samples[columns[0]] for column in columns):
        raise InputError(
            f"{table.name}: each tag has its own column of times, and they differ; "
            "export with one time column, or one file for each tag"
        )


def _take_long(layout: Layout, free: dict[int, str], samples: list[list[str]]) -> bool:
    value = next((c for c, name in free.items() if _VALUE_NAME.fullmatch(bare(name))), None)
    if value is None:
        return _take_unnamed_long(layout, free, samples)
    qualities = [c for c, name in free.items() if _quality_subject(name) in ("", "opc", "data")]
    others = [column for column in free if column != value and column not in qualities]
    named = [c for form in _TAG_NAMES for c in others if re.fullmatch(form, bare(free[c]))]
    wordy = [column for column in others if samples[column] and not _numbers(samples[column])]
    # A column of numbers called "signal" is a tag; one called "tag" or "point id" names tags.
    named = [c for c in named if c in wordy or re.search("^tag|id$|name$", bare(free[c]))]
    if not named and not (len(others) == len(wordy) == 1 and _interleaved(samples[wordy[0]])):
        return False
    layout.tag, layout.values = (named or wordy)[0], [value]
    qualities.sort(key=lambda column: "status" in bare(free[column]))
    layout.qualities = dict.fromkeys(qualities[:1])
    for column in (layout.tag, *layout.qualities):
        del free[column]
    return True


def _take_unnamed_long(layout: Layout, free: dict[int, str], samples: list[list[str]]) -> bool:
    """In any language: one column of numbers, and one of a few names that take turns."""
    numeric = [
        c for c in free if any(map(is_value, samples[c])) and _may_be_tag(free[c], samples[c])
    ]
    naming = [c for c in free if not any(map(is_value, samples[c])) and _interleaved(samples[c])]
    if layout.time is None or len(numeric) != 1 or len(naming) != 1:
        return False
    layout.tag, layout.values = naming[0], numeric
    del free[layout.tag]
    _take_qualities(layout, free, samples)
    return True


def _interleaved(sample: list[str]) -> bool:
    changes = sum(a != b for a, b in pairwise(sample))
    return changes > len(sample) / 2 and min(Counter(sample).values()) > 1


def _take_qualities(layout: Layout, free: dict[int, str], samples: list[list[str]]) -> None:
    """In a wide table a name is not enough: "Pump status" and "Quality" can be tags."""
    by_name = {re.sub("value$", "", bare(name)): column for column, name in free.items() if name}
    for column, name in list(free.items()):
        subject = _quality_subject(name)
        if subject is None or (subject and subject not in by_name):
            continue
        words = sum(bool(QUALITY_WORD.fullmatch(bare(text))) for text in samples[column])
        coded = (
            subject
            and re.search("quality|valid", bare(name))
            and "".join(samples[column]).isdigit()
        )
        if words > len(samples[column]) / 2 or (coded and len(set(samples[column])) <= 3):
            layout.qualities[column] = by_name[subject] if subject else None
            del free[column]


def _quality_subject(name: str) -> str | None:
    found = _QUALITY_NAME.fullmatch(bare(name))
    return found["tag"] if found else None


def _may_be_tag(name: str, sample: list[str]) -> bool:
    if not name or is_label_name(name) or _REMARK.fullmatch(bare(name)):
        return False
    numbers = _numbers(sample)
    steps = {b - a for a, b in pairwise(numbers)}
    counts = all(number.is_integer() for number in numbers) and (
        all(step > 0 for step in steps) or all(step < 0 for step in steps)
    )
    return not (numbers and counts and _ROW_NUMBER.fullmatch(bare(name)))


def _numbers(sample: list[str]) -> list[float]:
    return [float(text.replace(",", ".")) for text in sample if _NUMBER.fullmatch(text)]
