"""Labels that meet other labels, or that miss the runs."""

import pytest

from tests.support.workbench import plant_files, workbench


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    with workbench(folder) as bench:
        bench.train, bench.test = map(bench.add, plant_files(folder))
        yield bench


def test_an_imported_anomaly_joins_the_one_with_its_times(bench, tmp_path):
    before = bench.call("recording", **bench.test)["labels"]["anomalies"]
    (path := tmp_path / "attacks.csv").write_text(
        f"start,end,tags\n{before[0]['start']},{before[0]['end']},LIT101\n"
    )
    after = bench.upload("labels", path, recording=bench.test["recording"])["anomalies"]
    assert after == [before[0] | {"tags": ["LIT101"]}, *before[1:]]


def test_a_run_that_met_no_anomaly_is_not_called_short_of_the_minimums(bench):
    quiet = bench.test | {"end": bench.test["start"] + 200}
    bench.submit(bench.train, quiet, {"vote.window": "10"})
    bench.finished_runs(bench.test)
    ranking = bench.call("rank", recording=bench.test["recording"])
    assert (ranking["runs"], ranking["unjudged"], ranking["short"]) == ([], 1, 0)
