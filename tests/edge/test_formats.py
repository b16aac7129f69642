"""Files that an earlier version wrote must go on working."""

import json
import shutil
from contextlib import closing

from tagwatch import Monitor, load_model
from tagwatch.publish.terminal import format_event
from tests.fixtures.make_formats import FORMATS, LAST, NORMAL, open_site, sample
from tests.support.broker import EVENT_SCHEMA

EVENT = json.loads((FORMATS / "event-1.json").read_text())


def test_model_format_1_still_finds_its_attack():
    monitor = Monitor(load_model(FORMATS / "model-1.model"))
    first, *_ = (event for number in range(1, LAST + 1) for event in monitor.step(sample(number)))
    assert first.sample == EVENT["sample"] > NORMAL
    assert first.condition.suspects[0].tag == "flow"


def test_store_format_1_still_resumes(tmp_path):
    (tmp_path / "state").mkdir()
    shutil.copy(FORMATS / "state-1.db", tmp_path / "state" / "state.db")
    ledger, detection = open_site(tmp_path, FORMATS / "model-1.model")
    with closing(ledger.store) as store:
        assert store.loss is None
        assert json.loads(store.unsent(0, 1)[0][1]) == EVENT
    assert {event.event for event in detection.take(sample(LAST + 1))} <= {"updated"}
    assert [(alarm.id, alarm.acknowledged) for alarm in ledger.book.active] == [(EVENT["id"], True)]


def test_event_schema_1_is_still_valid_and_printable():
    EVENT_SCHEMA.validate(EVENT)
    assert EVENT["message"] in format_event(EVENT)
