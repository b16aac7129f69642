from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from tagwatch.sources.modbus.plan import Limits, Request, fences, plan, split
from tagwatch.sources.modbus.points import BIT_TABLES, FUNCTIONS, TYPES, Point
from tagwatch.sources.tags import Scaling


@st.composite
def maps(draw):
    """Points that do not overlap, in any order, with some bits that share a register."""
    points = []
    for table in FUNCTIONS:
        address = draw(st.sampled_from([0, 7, 65000]))
        kinds = st.just("bool") if table in BIT_TABLES else st.sampled_from(list(TYPES))
        for kind, gap in draw(st.lists(st.tuples(kinds, st.sampled_from([0, 0, 1, 3, 9])))):
            point = Point("", Scaling(), table, address + gap, kind)
            if (address := point.end) <= 65536:
                points += [point] * (2 if kind == "bool" and table not in BIT_TABLES else 1)
    return draw(st.permutations(points))


limits = st.builds(Limits, st.integers(4, 125), st.integers(1, 2000), st.integers(0, 10))


def words(*addresses, table="holding", kind="uint16"):
    return [Point("", Scaling(), table, address, kind) for address in addresses]


def spans(requests):
    return [(request.address, request.length) for request in requests]


@given(maps(), limits)
def test_every_point_is_read_once_whole_and_within_the_limits(points, limits):
    requests = plan(points, limits)
    assert sorted(i for request in requests for i in request.points) == list(range(len(points)))
    for request in requests:
        assert all(request.covers(points[i]) for i in request.points)
        assert request.length <= limits.longest(request.table)
        used = {a for i in request.points for a in range(points[i].address, points[i].end)}
        marks = "".join(".x"[request.address + i in used] for i in range(request.length))
        assert marks[0] == marks[-1] == "x"
        assert "." * (limits.max_gap + 1) not in marks


@given(maps(), limits)
def test_no_two_requests_could_have_been_one(points, limits):
    requests = plan(points, limits)
    for first, second in pairwise(requests):
        assert (
            first.table != second.table
            or second.address - (first.address + first.length) > limits.max_gap
            or second.address + second.length - first.address > limits.longest(first.table)
        )


@given(maps(), limits)
def test_splitting_again_and_again_ends_at_single_addresses(points, limits):
    pending, smallest = plan(points, limits), []
    while pending:
        request = pending.pop()
        assert all(request.covers(points[i]) for i in request.points)
        halves = split(request, points)
        pending += halves
        smallest += [] if halves else [request]
    assert sorted(i for request in smallest for i in request.points) == list(range(len(points)))
    assert all(r.length == points[i].width for r in smallest for i in r.points)


@given(maps().filter(bool), limits)
def test_a_fence_has_a_reply_size_of_its_own(points, limits):
    requests = plan(points, limits)
    near = requests[-1]
    sizes = [fence.size for fence in fences(requests, near)]
    assert len(set(sizes)) == len(sizes) > 1
    assert not set(sizes) & {request.size for request in requests if request.table == near.table}


def test_a_hole_is_bridged_only_when_told():
    assert spans(plan(words(0, 1, 3), Limits())) == [(0, 2), (3, 1)]
    assert spans(plan(words(0, 1, 3), Limits(max_gap=1))) == [(0, 4)]


def test_a_value_is_never_cut_by_the_cap():
    floats = words(*range(0, 126, 2), kind="float32")
    assert spans(plan(floats, Limits())) == [(0, 124), (124, 2)]


def test_a_block_is_sent_as_it_is_and_only_if_it_holds_a_tag():
    blocks = (Request("coil", 0, 16), Request("coil", 100, 8))
    assert spans(plan(words(5, 9, 20, table="coil"), Limits(blocks=blocks))) == [(0, 16), (20, 1)]
