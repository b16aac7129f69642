import numpy as np
import pytest

from tagwatch_models.workbench.plotting import Window

TIMES = np.arange(100_000.0)


@pytest.mark.parametrize(("start", "end"), [(0, 99_999), (30_000, 60_000), (41_000.5, 41_400)])
def test_one_row_spikes_survive_any_zoom(start, end):
    values = np.sin(TIMES / 500)
    values[[41_234, 41_235, 41_236]] = 50, np.nan, -70
    window = Window(TIMES, 1.0, start, end, 400)
    points = np.array(window.points(values), float)
    assert len(points) == len(window.times) <= 2 * 402
    assert (np.nanmax(points), np.nanmin(points)) == (50, -70)
    assert abs(window.times[np.nanargmax(points)] - 41_234) <= (end - start) / 400
    assert window.times == sorted(window.times)


@pytest.mark.parametrize("pixels", [20, 500])
def test_a_gap_breaks_the_line_once(pixels):
    times = np.append(np.arange(200.0), np.arange(400.0, 600))
    assert Window(times, 1.0, 0, 599, pixels).points(np.ones(400)).count(None) == 1


@pytest.mark.parametrize(("start", "end"), [(-9, -5), (2e5, 3e5), (7, 7)])
def test_a_window_with_next_to_no_rows(start, end):
    window = Window(TIMES, 1.0, start, end, 1)
    assert 1 <= len(window.points(TIMES)) == len(window.times) <= 4
