"""One port, shared by the units behind it: they take turns, and a dead one gives way."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from tagwatch.sources.base import LinkError
from tagwatch.sources.modbus.line import Line
from tagwatch.sources.modbus.plan import Request
from tagwatch.sources.modbus.wire import Silence, Wire

_GRACE = 0.05
"""How much longer a unit that failed its last poll may hold the port once a live one wants it."""
_SILENCES_TO_RECONNECT = 2


class Bus:
    def __init__(self, line: Line) -> None:
        self.line = line
        self.connects = 0
        self._wire: Wire | None = None
        self._closed_by_choice = False
        self._lock = asyncio.Lock()
        self._holder: int | None = None
        self._failing: set[int] = set()
        self._live_waiting = 0
        self._asking = False
        self._cut: asyncio.TimerHandle | None = None
        self._free_at = 0.0

    @asynccontextmanager
    async def turn(self, unit: int, patience: float) -> AsyncIterator[None]:
        """Have the port, open, for one poll."""
        await self._wait_for_port(unit)
        try:
            await self.connect(patience)
            yield
        except LinkError:
            self._failing.add(unit)
            raise
        else:
            self._failing.discard(unit)
        finally:
            self._release()

    async def connect(self, patience: float) -> None:
        if self._wire and self._wire.open:
            return
        self._wire = wire = Wire(self.line)
        try:
            await wire.connect(patience)
        except BaseException:
            wire.close()
            raise
        self.connects += not self._closed_by_choice
        self._closed_by_choice = False
        self._free_at = time.monotonic() + self.line.pause_after_connect

    async def ask(self, unit: int, request: Request, patience: float) -> bytes:
        assert self._wire is not None
        if (pause := self._free_at - time.monotonic()) > 0:
            await asyncio.sleep(pause)
        self._asking, self._cut = True, None
        self._hurry()
        try:
            return await self._wire.ask(unit, request, patience)
        except Silence:
            # One silence may be one lost frame; after two the connection itself may be dead.
            if self._wire.silences >= _SILENCES_TO_RECONNECT:
                self.close()
            raise
        finally:
            self._free_at = time.monotonic() + self.line.silence
            self._asking = False
            if self._cut:
                self._cut.cancel()

    def close(self) -> None:
        if self._wire:
            self._wire.close()

    async def _wait_for_port(self, unit: int) -> None:
        live = unit not in self._failing
        if not live:
            await asyncio.sleep(0)  # lets the live units that this turn woke queue first
        self._live_waiting += live
        try:
            self._hurry()
            await self._lock.acquire()
        finally:
            self._live_waiting -= live
        self._holder = unit

    def _hurry(self) -> None:
        """Cut short the wait for a failing unit's reply if a live unit is queueing."""
        holding_up = self._asking and self._live_waiting and self._holder in self._failing
        if holding_up and self._wire and not self._cut:
            self._cut = asyncio.get_running_loop().call_later(_GRACE, self._wire.give_up, _GRACE)

    def _release(self) -> None:
        if self.line.close_after_poll and not self._live_waiting and self._wire:
            self._closed_by_choice |= self._wire.open
            self.close()
        self._holder = None
        self._lock.release()
