"""How much the defaults' results move when the data is spoiled, and the slowest ramp caught."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import datasets
from benchmarks.accuracy import brief
from benchmarks.tables import print_table
from tagwatch import Monitor
from tagwatch.detect import DEFAULT_DETECTORS
from tagwatch.model import Model
from tagwatch.sample import Floats
from tagwatch_models.evaluation import evaluate
from tagwatch_models.recording import Recording
from tagwatch_models.scoring import score_recording
from tagwatch_models.training import train
from tagwatch_sim.attacks import Attack, inject
from tagwatch_sim.plants.water import simulate

Spoil = Callable[[Recording], Recording]


def main(data: Path) -> None:
    splits = {name: datasets.DATASETS[name](data)[0] for name in ("BATADAL", "GECCO", "WDT")}
    models = {name: train(normal) for name, (normal, _) in splits.items()}

    def row(title: str, in_training: Spoil | None, live: Spoil | None) -> list[str]:
        cells = [title]
        for name, (normal, scored) in splits.items():
            model = train(in_training(normal)) if in_training else models[name]
            cells.append(_judge(model, live(scored) if live else scored))
        return cells

    print("F1 / normal time in alarm:\n")
    print_table(["Spoiled by", *splits], (row(title, *how) for title, how in SPOILS.items()))
    detectors = [*DEFAULT_DETECTORS, "autoencoder"]
    with_network = [_judge(train(normal, detectors), scored) for normal, scored in splits.values()]
    print_table(["Detectors", *splits], [[", ".join(detectors), *with_network]])

    plant, rest = train(simulate(20_000)), simulate(61_000, seed=1)
    tags = ("LIT101", "FIT101", "AIT201")
    print("The first alarm on a ramp in the built-in plant, and how far the tag has moved:\n")
    print_table(
        ["Samples per sd", *tags],
        ([f"{slow:,}", *(_ramp(plant, rest, tag, slow) for tag in tags)] for slow in RAMPS),
    )


def _judge(model: Model, scored: Recording) -> str:
    return brief(evaluate(score_recording(model, scored).alarm, scored.labels))


def _ramp(model: Model, rest: Recording, tag: str, slow: int) -> str:
    spread = model.profile.spread[model.tags.index(tag)]
    forged = inject(rest, [Attack("ramp", (tag,), 1000, len(rest) - 1000, spread / slow)])
    monitor = Monitor(model)
    for row, sample in enumerate(forged.samples()):
        for event in monitor.step(sample):
            if row >= 1000 and tag in [suspect.tag for suspect in event.condition.suspects]:
                return f"{event.condition.kind} at {(row - 1000) / slow:.2g} sd"
    return f"none by {(len(rest) - 1000) / slow:.2g} sd"


def _values(change: Callable[[Floats], Floats]) -> Spoil:
    return lambda recording: replace(recording, values=change(recording.values))


def _at_random(share: float, put: float) -> Spoil:
    def change(values: Floats) -> Floats:
        return np.where(np.random.default_rng(0).random(values.shape) < share, put, values)

    return _values(change)


def _sixteen_bits(values: Floats) -> Floats:
    """Scale each tag that has fractions over twice its range, as an integer register would."""
    step = 2 * np.nanmax(np.abs(values), axis=0).clip(1e-9) / 32767
    fractional = (values % 1 > 0).any(axis=0)
    return np.where(fractional, np.rint(values / step) * step, values)


def _gaps(recording: Recording) -> Recording:
    return recording.rows(np.arange(len(recording)) % 500 < 450)


RAMPS = (100, 1_000, 10_000, 100_000)
SPOILS: dict[str, tuple[Spoil | None, Spoil | None]] = {
    "nothing": (None, None),
    "live values as float32": (None, _values(lambda v: v.astype(np.float32).astype(float))),
    "live values scaled to 16 bits": (None, _values(_sixteen_bits)),
    "live values rounded to 1 decimal": (None, _values(lambda v: v.round(1))),
    "training rounded to 2 decimals": (_values(lambda v: v.round(2)), None),
    "training scaled to 16 bits": (_values(_sixteen_bits), None),
    "1 in 5,000 training values is 65535": (_at_random(2e-4, 65535), None),
    "5% of live values missing": (None, _at_random(0.05, np.nan)),
    "5% of all values missing": (_at_random(0.05, np.nan), _at_random(0.05, np.nan)),
    "a gap of 50 in every 500 rows": (_gaps, _gaps),
}
