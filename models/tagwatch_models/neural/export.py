"""From a trained network to a detector's arrays, with a check that int8 did it no harm."""

import numpy as np

from tagwatch.detect.reconstruction import NETWORK, mean_residual, network_input
from tagwatch.detect.state import Arrays
from tagwatch.detect.tflite import Int8Network
from tagwatch.errors import InputError
from tagwatch.sample import Floats
from tagwatch_models.neural.layers import FloatLayers, Network, Weights
from tagwatch_models.neural.quantise import quantise
from tagwatch_models.neural.windows import Windows

_EXAMPLES = 512
_TOLERANCE = 0.3
_LEAST_USUAL = 0.05  # standard units: about one step of the int8 input


def export(network: Network, weights: Weights, windows: Windows) -> Arrays:
    content = quantise(network, weights, windows.lesson(_EXAMPLES)[0])
    int8 = Int8Network(content)
    unseen = windows.lesson(_EXAMPLES)[0]
    _check(network(FloatLayers(weights), unseen), _run(int8, unseen))
    residuals = []
    for _ in range(8):
        clean = windows.blur(windows.draw(_EXAMPLES))
        residuals.append(mean_residual(clean, _run(int8, network_input(clean))[0]))
    high, worst = np.quantile(np.concatenate(residuals), (0.99, 1), axis=0)
    usual = np.maximum(high, worst / 2)
    return {
        NETWORK: np.frombuffer(content, np.uint8),
        "window": np.array(windows.length),
        "centre": windows.centre,
        "scale": windows.scale,
        "usual": np.maximum(usual, np.maximum(windows.noise, _LEAST_USUAL)),
    }


def _run(int8: Int8Network, batch: Floats) -> list[Floats]:
    return [np.stack(output) for output in zip(*map(int8, batch), strict=True)]


def _check(in_float: list[Floats], in_int8: list[Floats]) -> None:
    for wanted, got in zip(in_float, in_int8, strict=True):
        error = np.sqrt(np.mean((got - wanted) ** 2)) / max(wanted.std(), 1)
        if not error <= _TOLERANCE:
            raise InputError(
                f"the int8 network differs from the float one by {error:.2f} standard deviations, "
                f"and {_TOLERANCE} is the most allowed; no model was written. "
                "Train again with another seed or a shorter window"
            )
