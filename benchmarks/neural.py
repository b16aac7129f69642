"""The autoencoder and the BiGAN, each alone on BATADAL, and how well attacked tags are named."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from tagwatch.detect import DEFAULT_DETECTORS
from tagwatch.model import Model
from tagwatch_models.attribution.accuracy import accuracy
from tagwatch_models.attribution.explanation import Explanation, explain
from tagwatch_models.evaluation import evaluate
from tagwatch_models.labels import Interval, read_intervals, read_labels
from tagwatch_models.neural import export
from tagwatch_models.neural.layers import FloatLayers, Network, Weights
from tagwatch_models.reading import read_recording
from tagwatch_models.recording import Recording
from tagwatch_models.scoring import Scores, score_recording
from tagwatch_models.training import train


def main(data: Path) -> None:
    folder = data / "batadal"
    normal, attacked = (read_recording([folder / f"BATADAL_dataset0{n}.csv"]) for n in (3, 4))
    labels = read_labels(folder / "attacks_dataset04.csv", attacked)
    models = {", ".join(DEFAULT_DETECTORS): train(normal)}
    print(
        "| Detector | F1 | Attacks found | Normal time in alarm | Training (of CPU) | A sample "
        "| File | int8 and float agree: rows | rows that either alarms on |"
    )
    print("|---" * 9 + "|")
    for name in ("autoencoder", "bigan"):
        with patch.object(export, "quantise", wraps=export.quantise) as quantise:
            wall, cpu = time.perf_counter(), time.process_time()
            models[name] = model = train(normal, [name])
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        alarm = score_recording(model, attacked).alarm
        in_float = _float_scores(model, attacked, *quantise.call_args.args[:2]).alarm
        same, result = alarm == in_float, evaluate(alarm, labels)
        size = model.detectors[name].learned["network.tflite"].size
        print(
            f"| {name} | {result.f1:.2f} | {result.attacks_found} of {result.attacks} "
            f"| {result.normal_time_in_alarm:.1%} | {wall:.0f} s ({cpu:.0f} s) "
            f"| {_microseconds(model, name, attacked):.0f} µs | {size / 1024:.0f} KiB "
            f"| {same.mean():.2%} | {same[alarm | in_float].mean():.1%} |"
        )

    attacks = read_intervals(folder / "attacks_dataset04.csv")
    print(
        "\n| Detectors | Attacked tag among the first three live suspects: at the first alarm "
        "| at any time | `explain` precision | recall | F1 | F1 of all five candidates |"
    )
    print("|---" * 7 + "|")
    for name, model in models.items():
        hits = list(_live_hits(score_recording(model, attacked), attacked, attacks))
        first, ever = sum(any(each[:1]) for each in hits), sum(map(any, hits))
        explained = explain(model, attacked)
        named, uncut = (
            accuracy(each, attacks) for each in (explained, list(map(_uncut, explained)))
        )
        print(
            f"| {name} | {first} of {len(attacks)} | {ever} of {len(attacks)} "
            f"| {named.precision:.2f} | {named.recall:.2f} | {named.f1:.2f} | {uncut.f1:.2f} |"
        )


def _float_scores(model: Model, recording: Recording, network: Network, weights: Weights) -> Scores:
    """Score with the float network in the interpreter's place, at the same threshold."""

    def run(window: np.ndarray) -> list[np.ndarray]:
        return [output[0] for output in network(FloatLayers(weights), window[None])]

    with patch("tagwatch.detect.reconstruction.Int8Network", return_value=run):
        return score_recording(model, recording)


def _microseconds(model: Model, name: str, recording: Recording) -> float:
    detector, rows = model.build(name), recording.select(model.tags).values
    start = time.thread_time()
    for values in rows:
        detector.step(values)
    return (time.thread_time() - start) / len(rows) * 1e6


def _uncut(explanation: Explanation) -> Explanation:
    return replace(explanation, findings=[replace(f, named=True) for f in explanation.findings])


def _live_hits(
    scores: Scores, recording: Recording, attacks: Sequence[Interval]
) -> Iterator[list[bool]]:
    """For each attack and each of its rows in alarm, whether a tag of it is in the first three."""
    for start, end, tags in attacks:
        rows = np.flatnonzero(scores.alarm & (recording.times >= start) & (recording.times <= end))
        yield [any(suspect.tag in tags for suspect in scores.suspects[row][:3]) for row in rows]
