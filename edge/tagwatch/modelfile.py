"""The model file: a zip of a versioned JSON manifest, arrays and .tflite files, checksummed."""

import hashlib
import io
import json
import zipfile
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import numpy as np

from tagwatch.detect import detector_class
from tagwatch.detect.profile import Profile
from tagwatch.detect.state import Arrays, prefixed, under
from tagwatch.errors import InputError
from tagwatch.files import replacing
from tagwatch.model import AlarmPolicy, Fitted, Model

FORMAT = 1
_MANIFEST = "manifest.json"


def save_model(model: Model, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_bytes(model_bytes(model))


def model_bytes(model: Model) -> bytes:
    """The file's content. The same model always gives the same bytes."""
    arrays = prefixed("profile", {k: np.asarray(v) for k, v in vars(model.profile).items()})
    for name, fitted in model.detectors.items():
        arrays |= prefixed(name, fitted.learned)
    members = dict(_pack(name, array) for name, array in arrays.items())
    manifest = {
        "format": FORMAT,
        "tags": model.tags,
        "period": model.period,
        "policy": asdict(model.policy),
        "detectors": {
            name: {"parameters": asdict(fitted.params), "threshold": fitted.threshold}
            for name, fitted in model.detectors.items()
        },
        "trained_on": model.trained_on,
        "sha256": {name: hashlib.sha256(data).hexdigest() for name, data in members.items()},
    }
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in {_MANIFEST: json.dumps(manifest, indent=1).encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def load_model(path: str | PathLike[str]) -> Model:
    """Read a model file, or raise `InputError`."""
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive)
    except FileNotFoundError:
        raise InputError(f"{path}: no such model file; make one with `tagwatch train`") from None
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path}: the model file is damaged ({error}); copy it again") from None


def _pack(name: str, array: np.ndarray) -> tuple[str, bytes]:
    if name.endswith(".tflite"):
        return name, array.tobytes()
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return f"{name}.npy", buffer.getvalue()


def _read(archive: zipfile.ZipFile) -> Model:
    manifest = json.loads(archive.read(_MANIFEST))
    arrays: Arrays = {}
    for name, digest in manifest["sha256"].items():
        data = archive.read(name)
        if hashlib.sha256(data).hexdigest() != digest:
            raise ValueError(f"{name} fails its checksum")
        if name.endswith(".tflite"):
            arrays[name] = np.frombuffer(data, np.uint8)
        else:
            arrays[name.removesuffix(".npy")] = np.load(io.BytesIO(data), allow_pickle=False)
    profile = {k: v if v.ndim else v.item() for k, v in under("profile", arrays).items()}
    detectors = {
        name: Fitted(
            detector_class(name).params_class.parse(entry["parameters"], name),
            under(name, arrays),
            float(entry["threshold"]),
        )
        for name, entry in manifest["detectors"].items()
    }
    return Model(
        tuple(manifest["tags"]),
        float(manifest["period"]),
        Profile(**profile),
        detectors,
        AlarmPolicy(**manifest["policy"]),
        manifest["trained_on"],
    )
