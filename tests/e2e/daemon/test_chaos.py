from tests.support.chaos import run_chaos


def test_ten_faults_lose_no_event(tmp_path):
    outcome = run_chaos(tmp_path, faults=10, seed=1)
    assert outcome.broken == []
    assert outcome.received == outcome.committed > 5
