"""tagwatch train: learn a model from normal data."""

import argparse
from pathlib import Path

from tagwatch.detect import DEFAULT_DETECTORS, DETECTORS
from tagwatch.errors import InputError
from tagwatch.files import refuse_overwrite
from tagwatch.modelfile import save_model
from tagwatch_models.reading import ReadOptions, add_reading_arguments, read_recording
from tagwatch_models.training import train


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", type=Path, nargs="+", help="normal recordings")
    parser.add_argument("-o", "--output", metavar="MODEL", type=Path, required=True)
    parser.add_argument(
        "--detectors",
        metavar="A,B",
        default=",".join(DEFAULT_DETECTORS),
        help=f"any of {', '.join(DETECTORS)} (default: %(default)s)",
    )
    parser.add_argument(
        "--set",
        metavar="DETECTOR.PARAMETER=VALUE",
        action="append",
        default=[],
        help="override a parameter; may be repeated",
    )
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwrite(args.output, *args.data)
    detectors = [name.strip().lower() for name in args.detectors.split(",")]
    settings = parse_settings(args.set)
    recording = read_recording(args.data, ReadOptions.from_args(args))
    save_model(train(recording, detectors, settings), args.output)
    return 0


def parse_settings(assignments: list[str]) -> dict[str, dict[str, object]]:
    settings: dict[str, dict[str, object]] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        detector, dot, parameter = name.strip().lower().partition(".")
        if not (equals and dot):
            raise InputError(
                f"--set {assignment}: write DETECTOR.PARAMETER=VALUE, such as vote.window=40"
            )
        settings.setdefault(detector, {})[parameter] = value
    return settings
