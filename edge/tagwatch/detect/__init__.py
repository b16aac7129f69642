"""The detectors. To add one, write its file and add its line to `DETECTORS`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tagwatch.errors import InputError, suggest

if TYPE_CHECKING:
    from tagwatch.detect.base import Detector

# name, which is also its module's: class
DETECTORS = {
    "residual": "Residual",
    "states": "States",
    "vote": "Vote",
    "ks": "KsVote",
    "ensemble": "Ensemble",
    "autoencoder": "Autoencoder",
    "bigan": "Bigan",
}
DEFAULT_DETECTORS = ("residual", "states")


def detector_class(name: str) -> "type[Detector[Any]]":
    if name not in DETECTORS:
        raise InputError(f"there is no detector {name!r}; {suggest(name, DETECTORS)}")
    found: type[Detector[Any]] = getattr(import_module(f"{__name__}.{name}"), DETECTORS[name])
    return found
