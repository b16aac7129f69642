import numpy as np
import pytest

from tagwatch_sim.attacks import Attack
from tagwatch_sim.plants import water

NORMAL = water.simulate(4000)
ATTACKED = water.simulate(4000, attacks=True)


def tag(recording, name):
    return recording.values[:, recording.tags.index(name)]


def test_a_seed_gives_one_plant_of_float32_values():
    assert (water.simulate(300).values == NORMAL.values[:300]).all()
    assert (tag(water.simulate(300, seed=1), "LIT101") != tag(NORMAL, "LIT101")[:300]).all()
    assert (NORMAL.values == NORMAL.values.astype(np.float32)).all()
    assert not NORMAL.labels.any()


@pytest.mark.parametrize(
    ("tank", "inflow", "outflows"),
    [
        ("LIT101", "FIT101", ["FIT201"]),
        ("LIT301", "FIT201", ["FIT301"]),
        ("LIT401", "FIT301", ["FIT302", "FIT401"]),
    ],
)
def test_each_tank_keeps_its_mass_balance_and_its_band(tank, inflow, outflows):
    level = tag(NORMAL, tank)
    litres = np.cumsum(tag(NORMAL, inflow) - sum(tag(NORMAL, flow) for flow in outflows))
    assert np.ptp(level - litres * water.MM_PER_LITRE[tank]) < 15
    assert 450 < level.min() < 550
    assert 800 < level.max() < 850


def test_the_totaliser_counts_the_supply():
    total = tag(NORMAL, "FQ401")
    assert (np.diff(total) > 0).all()
    assert np.ptp(total) == pytest.approx(tag(NORMAL, "FIT401")[1:].sum() / 1000, rel=1e-3)


def test_the_script_is_what_is_labelled():
    rows = {row for attack in water.script(4000) for row in range(attack.start, attack.stop)}
    assert np.flatnonzero(ATTACKED.labels).tolist() == sorted(rows)
    assert (ATTACKED.values[: min(rows)] == NORMAL.values[: min(rows)]).all()


@pytest.mark.parametrize("rows", [1, 2, 9, 10, 19, 20, 21, 99])
def test_the_script_fits_any_run(rows):
    assert len(water.simulate(rows, attacks=True)) == rows


def test_a_spoofed_level_overflows_the_tank():
    spoof = water.script(4000)[0]
    assert tag(ATTACKED, "MV101")[spoof.start : spoof.stop].all()
    assert tag(ATTACKED, "LIT101")[spoof.stop] == pytest.approx(water.BRIM, abs=10)


def test_a_replay_hides_the_forced_pump_but_not_its_water():
    cover = water.script(4000)[-1]
    during = slice(cover.start, cover.stop)
    assert (tag(ATTACKED, "P101")[during] == tag(ATTACKED, "P101")[cover.taped]).all()
    assert not tag(ATTACKED, "P101")[during].all()
    assert tag(ATTACKED, "LIT301")[during].max() > 900


@pytest.mark.parametrize(("in_loop", "valve_moves"), [(True, True), (False, False)])
def test_only_an_attack_in_the_loop_reaches_the_controller(in_loop, valve_moves):
    attack = Attack("pulse", ("LIT101",), 100, 400, -150, in_loop=in_loop)
    valve = tag(water.simulate(500, attacks=[attack]), "MV101")
    assert (valve != tag(NORMAL, "MV101")[:500]).any() == valve_moves


@pytest.mark.parametrize("value", [-1e30, 0, 1e30])
def test_the_plant_survives_any_forgery(value):
    attacks = [Attack("frozen", (name,), 10, 600, value=value) for name in NORMAL.tags]
    assert np.isfinite(water.simulate(700, attacks=attacks).values).all()
