"""Merging tags into as few requests as a device allows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

from tagwatch.sources.modbus.points import ADDRESSES, BIT_TABLES, Point

MOST_REGISTERS, MOST_BITS = 125, 2000
_FENCES = 4


class Request(NamedTuple):
    table: str
    address: int
    length: int
    points: tuple[int, ...] = ()
    """The positions of the points that it reads, by rising address."""

    @property
    def size(self) -> int:
        """The bytes of data in its reply."""
        return (self.length + 7) // 8 if self.table in BIT_TABLES else self.length * 2

    def covers(self, point: Point) -> bool:
        inside = self.address <= point.address and point.end <= self.address + self.length
        return inside and point.table == self.table


@dataclass(frozen=True)
class Limits:
    max_registers: int = MOST_REGISTERS
    max_bits: int = MOST_BITS
    max_gap: int = 0
    """How many unused addresses one request may bridge between two tags."""
    blocks: tuple[Request, ...] = ()
    """Requests to send just as they are, for the tags inside them."""

    def longest(self, table: str) -> int:
        return self.max_bits if table in BIT_TABLES else self.max_registers


def plan(points: Sequence[Point], limits: Limits) -> list[Request]:
    """Requests that read each point once and whole."""
    in_block: dict[Request, list[int]] = {}
    runs: list[list[int]] = []
    for position in sorted(range(len(points)), key=lambda i: (points[i].table, points[i].address)):
        point = points[position]
        if block := next((block for block in limits.blocks if block.covers(point)), None):
            in_block.setdefault(block, []).append(position)
        elif runs and _joins(points[runs[-1][0]], points[runs[-1][-1]], point, limits):
            runs[-1].append(position)
        else:
            runs.append([position])
    blocks = [block._replace(points=tuple(inside)) for block, inside in in_block.items()]
    return blocks + [spanning(points, run) for run in runs]


def split(request: Request, points: Sequence[Point]) -> list[Request]:
    """Smaller requests to try in place of a refused one; none if it is as small as can be."""
    addresses = sorted({points[position].address for position in request.points})
    middle = addresses[len(addresses) // 2]
    below = [position for position in request.points if points[position].address < middle]
    halves = [spanning(points, half) for half in (below, request.points[len(below) :]) if half]
    return [] if halves == [request] else halves


def spanning(points: Sequence[Point], positions: Sequence[int]) -> Request:
    first, last = points[positions[0]], points[positions[-1]]
    return Request(first.table, first.address, last.end - first.address, tuple(positions))


def fences(requests: Iterable[Request], near: Request) -> list[Request]:
    """Short reads at `near` whose replies differ in size from each other's and from `requests`'."""
    taken = {request.size for request in requests if request.table == near.table}
    lengths = count(1, 8 if near.table in BIT_TABLES else 1)
    candidates = (Request(near.table, min(near.address, ADDRESSES - n), n) for n in lengths)
    return list(islice((fence for fence in candidates if fence.size not in taken), _FENCES))


def _joins(first: Point, last: Point, point: Point, limits: Limits) -> bool:
    return (
        point.table == first.table
        and point.address - last.end <= limits.max_gap
        and point.end - first.address <= limits.longest(point.table)
    )
