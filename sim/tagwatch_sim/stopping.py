"""Running a command that ends when it is told to."""

import asyncio
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run `work` to its end, or cancel it at Ctrl-C or SIGTERM and let it tidy up."""

    async def supervise() -> None:
        task = asyncio.create_task(work)
        with suppress(NotImplementedError):  # Windows has Ctrl-C alone, which asyncio handles.
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(
                    number, lambda: task.cancelling() or task.cancel()
                )
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervise())
