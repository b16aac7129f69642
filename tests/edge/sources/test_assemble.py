import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tagwatch.detect.base import BRIDGED
from tagwatch.sources.assemble import MOST_ROWS_WAITING, ByClock, ByCounter, Turn
from tagwatch.sources.base import Reading
from tests.support.devices import source_text, sources_from

COUNTER = 'sequence = { register = 40100, type = "uint32" }'
GAP = BRIDGED + 1


class Bench:
    """An assembler with a period of 1 s and one tag per source; a "c" source has a counter."""

    def __init__(self, kinds, last_number=0):
        sources = sources_from(
            "".join(
                source_text("modbus://127.0.0.1", [i], COUNTER * (kind == "c"), f"s{i}")
                for i, kind in enumerate(kinds)
            )
        )
        self.samples, self.everyone = [], range(len(kinds))
        tags = [f"r{i}" for i in self.everyone]
        make = ByCounter if "c" in kinds else ByClock
        self.assembler = make(sources, tags, 1.0, self.samples.append, last_number)
        self.turn = Turn(-1, 0, 0)
        self.tick()

    def tick(self, turns=1, polled=None):
        number = self.turn.number + turns
        self.turn = Turn(number, float(number), 1000.0 + number)
        self.assembler.begin(self.turn, self.everyone if polled is None else polled)

    def answer(self, source, value, counter=0, bits=32, asked=None):
        reading = Reading(np.array([float(value)]), {}, counter, bits)
        return self.assembler.answer(source, reading, asked or self.turn)

    def count(self, source, *counters, bits=32):
        """Answer on successive turns with values that equal the counters."""
        for counter in counters:
            self.tick()
            problem = self.answer(source, counter, counter, bits)
        return problem

    def taken(self):
        """Each new sample's number, missed and values."""
        samples, self.samples[:] = self.samples[:], []
        return [(s.number, s.missed, *(v if v == v else None for v in s.values)) for s in samples]


def test_a_sample_leaves_when_the_last_live_source_answers():
    bench = Bench("pp", last_number=40)
    bench.answer(1, 7)
    assert bench.taken() == []
    bench.answer(0, 5)
    assert bench.taken() == [(41, 0, 5, 7)]


def test_a_dead_source_is_not_waited_for_and_rejoins():
    bench = Bench("pp")
    bench.assembler.fail(1)
    for value in (1, 2):
        bench.answer(0, value)
        assert bench.taken() == [(value, 0, value, None)]
        bench.tick()
    bench.answer(0, 3)
    assert bench.answer(1, 30) is None
    bench.tick()
    bench.answer(0, 4)
    bench.answer(1, 40)
    assert bench.taken() == [(3, 0, 3, None), (4, 0, 4, 40)]


def test_a_late_answer_is_in_no_sample():
    bench = Bench("pp")
    first = bench.turn
    bench.answer(0, 1)
    bench.tick(polled=[0])
    assert "longer to poll than the period of 1s" in bench.answer(1, 10, asked=first)
    bench.answer(0, 2)
    assert bench.taken() == [(1, 0, 1, None), (2, 0, 2, None)]


def test_skipped_turns_and_turns_with_no_answer_are_missed():
    bench = Bench("p")
    bench.answer(0, 1)
    bench.tick()
    bench.assembler.fail(0)
    bench.tick(3)
    bench.answer(0, 2)
    assert bench.taken() == [(1, 0, 1), (5, 3, 2)]


@pytest.mark.parametrize(
    ("counters", "bits", "expected"),
    [
        ((0, 0, 7, 7, 8, 0, 8, 12), 32, [(7, 0), (8, 0), (12, 3)]),
        ((65534, 65535, 1, 2), 16, [(65534, 0), (65535, 0), (1, 0), (2, 0)]),
        ((2**32 - 2, 0, 3), 32, [(2**32 - 2, 0), (3, 3)]),
        ((500, 501, 1, 2), 32, [(500, 0), (501, 0), (1, GAP), (2, 0)]),
    ],
    ids=["repeats and jumps", "wrap", "jump over the wrap", "restart"],
)
def test_one_sample_per_new_counter_value(counters, bits, expected):
    bench = Bench("c")
    bench.count(0, *counters, bits=bits)
    assert [row[:2] for row in bench.taken()] == expected


@pytest.mark.parametrize(("counter", "rows"), [(9, []), (12, [(12, 2, 12)]), (3, [(3, GAP, 3)])])
def test_it_follows_on_from_the_sample_before_a_restart(counter, rows):
    bench = Bench("c", last_number=9)
    bench.count(0, counter)
    assert bench.taken() == rows


@given(
    st.lists(st.tuples(st.integers(1, 5), st.lists(st.integers(0, 2)), st.permutations(range(3))))
)
def test_sources_in_lockstep_give_whole_rows_whatever_the_order_of_their_answers(rows):
    bench, counter, expected = Bench("ccc"), 0, []
    for step, repeats, order in rows:
        for source in repeats:
            assert bench.answer(source, counter, counter) is None
        counter += step
        expected.append((counter, step - 1 if expected else 0, counter, counter, counter))
        for source in order:
            assert bench.answer(source, counter, counter) is None
    assert bench.taken() == expected


counters = st.none() | st.integers(0, 12) | st.sampled_from([20000, 33000, 45000, 65535])


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 2), counters, st.integers(0, 2)), min_size=10))
def test_whatever_the_counters_do_no_sample_mixes_rows(polls):
    bench = Bench("ccp")
    for source, counter, turns in polls:
        bench.tick(turns)
        if counter is None:
            bench.assembler.fail(source)
        else:
            bench.answer(source, counter, counter, bits=16)
    for number, missed, first, second, _ in bench.taken():
        assert {first, second} <= {number, None}
        assert missed >= 0


def test_a_row_that_one_source_skipped_goes_without_it():
    bench = Bench("cc")
    for source, counter in ((0, 1), (1, 2), (0, 2)):
        bench.answer(source, counter, counter)
    assert bench.taken() == [(1, 0, 1, None), (2, 0, 2, 2)]


def test_a_silent_source_holds_up_a_few_rows_and_loses_none():
    bench = Bench("cc")
    bench.count(0, *range(1, MOST_ROWS_WAITING + 1))
    assert bench.taken() == []
    bench.count(0, 5, 6)
    assert bench.taken() == [(n, 0, n, None) for n in range(1, 7)]


def test_a_counter_that_stays_behind_is_a_problem_until_it_catches_up():
    bench = Bench("cc")
    bench.count(0, 1), bench.count(1, 1), bench.count(0, 2)
    assert "behind" in bench.count(1, 1, 1)
    assert "behind" in bench.count(1, 1)
    assert bench.count(1, 2) is None
    bench.count(0, 3), bench.count(1, 3)
    assert bench.taken() == [(1, 0, 1, 1), (2, 0, 2, None), (3, 0, 3, 3)]


def test_counters_that_restart_together_stay_lined_up():
    bench = Bench("cc")
    for source, counter in ((0, 90), (1, 90), (0, 1), (1, 1), (0, 1)):
        bench.count(source, counter)
    assert bench.taken() == [(90, 0, 90, 90), (1, GAP, 1, 1)]


def test_a_source_with_no_counter_adds_its_value_only_while_it_is_fresh():
    bench = Bench("cp")
    bench.count(0, 1)
    assert bench.taken() == []
    bench.answer(1, 50)
    bench.tick(10)
    bench.count(0, 2)
    assert bench.taken() == [(1, 0, 1, 50), (2, 0, 2, None)]


def test_the_rest_go_on_at_the_counters_pace_while_it_is_lost():
    bench = Bench("cp")
    bench.answer(1, 50)
    bench.count(0, 1, 1, 2, 2, 3)
    bench.assembler.fail(0)
    bench.taken()
    for _ in range(4):
        bench.tick()
        bench.answer(1, 50)
    bench.count(0, 6)
    assert bench.taken() == [(4, 0, None, 50), (5, 0, None, 50), (6, 0, 6, 50)]


def test_a_counter_that_stops_is_a_problem_but_a_slow_one_is_not():
    bench = Bench("c")
    for counter in (1, 2, 3, 4):
        assert bench.count(0, counter) is None
        bench.tick(3600)
        assert bench.count(0, counter) is None
    bench.tick(5 * 3600)
    assert "stands still" in bench.count(0, 4)
    assert bench.count(0, 5) is None
