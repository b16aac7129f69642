"""tagwatch score: run a model over a recording."""

import argparse
import csv
import sys
from dataclasses import replace
from pathlib import Path

from tagwatch.files import refuse_overwrite, replacing
from tagwatch.modelfile import load_model
from tagwatch.text import printable, to_cell
from tagwatch_models.clean_csv import time_texts
from tagwatch_models.reading import ReadOptions, add_reading_arguments, read_recording
from tagwatch_models.recording import Recording
from tagwatch_models.scoring import Scores, score_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", type=Path)
    parser.add_argument("data", metavar="DATA", type=Path, nargs="+")
    parser.add_argument("-o", "--output", metavar="SCORES.csv", type=Path, required=True)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwrite(args.output, args.model, *args.data)
    model = load_model(args.model)
    recording = read_recording(args.data, replace(ReadOptions.from_args(args), period=model.period))
    for note in recording.notes:
        print(printable(note), file=sys.stderr)
    with replacing(args.output) as draft:
        scores = score_recording(model, recording)
        _write(scores, recording, draft)
    return 0


def _write(scores: Scores, recording: Recording, path: Path) -> None:
    suspects = (
        to_cell("|".join(s.tag.replace("%", "%25").replace("|", "%7C") for s in each))
        for each in scores.suspects
    )
    score, *by_detector = (
        map("{:.6g}".format, column) for column in (scores.score, *scores.by_detector.values())
    )
    columns = time_texts(recording), score, map(int, scores.alarm), suspects, *by_detector
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(
            ["time", "score", "alarm", "suspects", *(f"score.{n}" for n in scores.by_detector)]
        )
        writer.writerows(zip(*columns, strict=True))
