"""Types for the command line's values."""

import argparse
import re
from collections.abc import Callable
from typing import TypeVar

from tagwatch_sim.servers import LOOPBACK, Address

Number = TypeVar("Number", int, float)


def between(kind: type[Number], low: Number, high: Number) -> Callable[[str], Number]:
    def number(text: str) -> Number:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low:,} to {high:,}, not {text}")
        return value

    number.__name__ = "whole number" if kind is int else "number"  # for argparse's own message
    return number


def address(text: str) -> Address:
    parts = re.fullmatch(r"(?:(?:\[(.+)\]|([^:/]*)):)?([0-9]{1,5})", text.strip())
    if not parts or int(parts[3]) > 65535:
        raise argparse.ArgumentTypeError(f"write HOST:PORT, such as {LOOPBACK}:5020, not {text!r}")
    return Address(parts[1] or parts[2] or LOOPBACK, int(parts[3]))
