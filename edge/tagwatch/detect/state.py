"""Saving and restoring what changes while a monitor runs."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


class Stateful:
    state_fields: ClassVar[tuple[str, ...]] = ()
    """The attributes that change: arrays, plain numbers, `Stateful` parts, or dicts of parts."""

    def state(self) -> Arrays:
        """Return a copy of the state, as named arrays."""
        arrays: Arrays = {}
        for name, value in self._fields():
            if isinstance(value, Stateful):
                arrays |= prefixed(name, value.state())
            else:
                arrays[name] = np.array(value)
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back a `state()`. Raises KeyError or ValueError if it does not fit."""
        for name, value in self._fields():
            if isinstance(value, Stateful):
                value.restore(under(name, arrays))
            elif arrays[name].shape != np.shape(value):
                raise ValueError(f"the saved {name} has the wrong shape")
            elif isinstance(value, np.ndarray):
                value[...] = arrays[name]
            else:
                setattr(self, name, arrays[name].item())

    def _fields(self) -> Iterator[tuple[str, Any]]:
        for name in self.state_fields:
            value = getattr(self, name)
            yield from value.items() if isinstance(value, dict) else [(name, value)]


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    """Undo `prefixed`, leaving out the arrays with another prefix."""
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}
