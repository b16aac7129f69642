import json

from hypothesis import given
from hypothesis import strategies as st

from tagwatch_models.workbench.fleet import LEAVES, MOST_MONITORS, Fleet

KEYS = [
    "id",
    "event",
    "seq",
    "time",
    "since",
    "score",
    "scores",
    "alarms",
    "suspects",
    "tag",
    "value",
    "health",
    "model",
    "state",
]
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.just("2026-01-05T10:15:02Z"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=12,
)


def hear(fleet, leaf, monitor="m", **message):
    fleet.on_message(f"site/tagwatch/{monitor}/{leaf}", json.dumps(message).encode())
    return fleet.snapshot(monitor)["monitors"][-1]


def test_an_alarm_stands_from_raised_to_cleared():
    fleet = Fleet("broker")
    hear(fleet, "alarms", id="a", seq=1, event="raised", time="1970-01-01T00:01:00Z")
    monitor = hear(fleet, "alarms", id="a", seq=2, event="updated", time="1970-01-01T00:02:00Z")
    assert [(alarm["since"], alarm["time"]) for alarm in monitor["standing"]] == [(60, 120)]
    assert not hear(fleet, "alarms", id="a", seq=3, event="cleared")["standing"]


def test_the_retained_list_replaces_what_stands():
    fleet = Fleet("broker")
    hear(fleet, "alarms", id="a", seq=1, event="raised")
    assert [a["id"] for a in hear(fleet, "active", alarms=[{"id": "b"}])["standing"]] == ["b"]


def test_duplicates_are_dropped_gaps_are_counted_and_a_fresh_start_is_neither():
    fleet = Fleet("broker")
    for name, seq in [("a", 41), ("b", 42), ("a", 41), ("c", 45), ("d", 1), ("e", 2)]:
        monitor = hear(fleet, "alarms", id=name, seq=seq, event="raised")
    assert (monitor["received"], monitor["missed"]) == (5, 2)


def test_a_wiped_status_removes_the_monitor():
    fleet = Fleet("broker")
    hear(fleet, "status", state="online")
    fleet.on_message("tagwatch/m/status", b"")
    assert not fleet.snapshot("m")["monitors"]


def test_what_cannot_be_understood_or_held_is_counted():
    fleet = Fleet("broker")
    for payload in (b"\xff", b"[]", b"[" * 100_000, b'{"a": "%s"}' % (b"x" * (1 << 20))):
        fleet.on_message("tagwatch/m/alarms", payload)
    for number in range(MOST_MONITORS + 1):
        fleet.on_message(f"tagwatch/{number}/status", b'{"state": "online"}')
    snapshot = fleet.snapshot("")
    assert (snapshot["ignored"], len(snapshot["monitors"])) == (5, MOST_MONITORS)


@given(
    st.lists(
        st.tuples(st.sampled_from(LEAVES), st.dictionaries(st.sampled_from(KEYS), anything)),
        max_size=3,
    )
)
def test_any_payload_leaves_strict_json(messages):
    fleet = Fleet("broker")
    for leaf, message in messages:
        fleet.on_message(f"tagwatch/m/{leaf}", json.dumps(message).encode())
    assert json.dumps(fleet.snapshot("m"), allow_nan=False)
