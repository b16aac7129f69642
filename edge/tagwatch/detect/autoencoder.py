"""A denoising autoencoder over a window of samples, in int8.

evidence[tag] = mean |window - decode(encode(window))| / usual[tag]
score         = the largest evidence
"""

from tagwatch.detect.reconstruction import NetworkParams, Reconstructor
from tagwatch.sample import Floats


class Autoencoder(Reconstructor[NetworkParams]):
    params_class = NetworkParams

    def advance(self, values: Floats, hold: bool) -> float:
        self._redraw(values)
        return float(self.evidence.max())
