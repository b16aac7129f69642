"""What polling costs without the detectors: CPU per poll, ten PLCs at once, and reconnecting."""

import asyncio
import mmap
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pymodbus.client import AsyncModbusTcpClient

from tagwatch.sources import SourceConfig
from tagwatch.sources.sampler import Sampler
from tests.support.devices import Device, source_text, sources_from
from tests.support.simulator import Simulator

PERIOD = 0.1
SECONDS = 20
RECONNECTS = 1000


def main(data: Path) -> None:
    print("| Polling alone, on loopback | Measured |\n|---|---|")
    with _plcs(1, 43) as (sources, port):
        bare = asyncio.run(_bare_loop(port, 43))
        cpu, health = asyncio.run(_sample(sources))
        ours = cpu / health["samples"]
        print(f"| CPU per poll of 43 tags at 10 Hz | {ours * 1e6:.0f} µs |")
        print(f"| The same in a bare pymodbus loop | {bare * 1e6:.0f} µs |")
        print(f"| Ratio | {ours / bare:.2f} |")
        growth = asyncio.run(_growth(sources[0]))
        print(f"| Memory growth over {RECONNECTS:,} Modbus reconnects | {growth:.2f} MiB |")
    with tempfile.TemporaryDirectory() as folder:
        with Simulator(Path(folder), "--opcua", "127.0.0.1:0") as sim:
            growth = asyncio.run(_growth(sources_from(sim.config.read_text())[0]))
        print(f"| Memory growth over {RECONNECTS:,} OPC UA reconnects | {growth:.2f} MiB |")
    with _plcs(10, 100) as (sources, _):
        cpu, health = asyncio.run(_sample(sources))
    load = f"{cpu / SECONDS:.1%} of a core, {health['overruns']} overruns"
    print(f"| 1,000 tags over 10 PLCs at 10 Hz | {load} |")


@contextmanager
def _plcs(count: int, tags: int) -> Iterator[tuple[tuple[SourceConfig, ...], int]]:
    """PLCs of float32 tags, each in a process of its own, and the last one's port."""
    text, servers = "", []
    for plc in range(count):
        device = Device()
        device.put(0, f">{tags}f", *range(tags))
        servers.append(multiprocessing.get_context("fork").Process(target=device.serve_forever))
        servers[-1].start()
        device.socket.close()
        entry = '{{ name = "{}.{}", table = "holding", address = {}, type = "float32" }}'
        entries = ", ".join(entry.format(plc, tag, 2 * tag) for tag in range(tags))
        text += source_text(device.url, f"[{entries}]", name=f"plc{plc}")
    try:
        yield sources_from(text), device.port
    finally:
        for server in servers:
            server.kill()


async def _bare_loop(port: int, tags: int) -> float:
    """The CPU seconds per poll."""
    polls = round(SECONDS / PERIOD)
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        started = time.process_time()
        for _ in range(polls):
            await client.read_holding_registers(0, count=2 * tags)
            await asyncio.sleep(PERIOD)
        return (time.process_time() - started) / polls


async def _sample(sources: tuple[SourceConfig, ...]) -> tuple[float, dict[str, int]]:
    tags = [tag for source in sources for tag in source.tag_names]
    sampler = Sampler(sources, tags, PERIOD, lambda _: None, lambda *_: None)
    started = time.process_time()
    with suppress(TimeoutError):
        await asyncio.wait_for(sampler.run(), SECONDS)
    return time.process_time() - started, sampler.health()


async def _growth(source: SourceConfig) -> float:
    """MiB of resident memory gained by reconnecting, after a fifth as many to warm up."""
    reader, sizes = source.reader({}), []
    for count in (RECONNECTS // 5, RECONNECTS):
        for _ in range(count):
            await reader.read()
            await reader.close()
        sizes.append(_resident_mib())
    return sizes[1] - sizes[0]


def _resident_mib() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 2**20
