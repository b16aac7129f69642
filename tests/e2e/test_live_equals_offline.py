from tests.support.live import assert_live_equals_offline


def test_the_daemon_publishes_the_alarms_that_score_finds(tmp_path):
    heard = assert_live_equals_offline(tmp_path)
    assert [event["seq"] for event in heard.on("alarms")] == list(range(1, len(heard.events()) + 1))
