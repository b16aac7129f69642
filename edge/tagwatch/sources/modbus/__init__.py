"""Modbus TCP, RTU over TCP and RTU over a serial port.

`source`, `line` and `points` read the config, `plan` merges the tags into requests, `bus` and
`wire` carry them, `decode` turns the replies into values, and `reader` makes a poll of all that.
"""

from tagwatch.sources.modbus.explore import explore
from tagwatch.sources.modbus.source import parse

__all__ = ["explore", "parse"]
