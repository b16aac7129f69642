"""tagwatch run: the monitor itself."""

import argparse
import asyncio
import signal
from pathlib import Path

from tagwatch.config import load_config
from tagwatch.daemon.service import Daemon
from tagwatch.daemon.systemd import start_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="SIGHUP reads it again")


def run(args: argparse.Namespace) -> int:
    start_logging()
    asyncio.run(_serve(args.config))
    return 0


async def _serve(path: Path) -> None:
    daemon: Daemon
    # Set first, so that a signal which comes during the start waits for the daemon.
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, lambda: daemon.stop())
    loop.add_signal_handler(signal.SIGINT, lambda: daemon.stop())
    loop.add_signal_handler(signal.SIGHUP, lambda: daemon.reload())
    daemon = Daemon(load_config(path))
    await daemon.run()
