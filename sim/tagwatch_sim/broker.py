"""An MQTT broker inside this process, good enough for the demo."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from amqtt.broker import Broker

from tagwatch_sim.servers import LOOPBACK, Address

_CONFIG = {
    # We listen on its behalf, as it would not tell us which free port it took.
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Yield the URL of a broker on a free loopback port."""
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)  # It complains of every client that left.
    broker = Broker(_CONFIG)
    await broker.start()

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A client that never said hello is cancelled at exit, which asyncio would report.
        with closing(writer), suppress(asyncio.CancelledError):
            await broker.stream_connected(reader, writer, "default")

    server = await asyncio.start_server(accept, LOOPBACK, 0)
    try:
        yield Address(*server.sockets[0].getsockname()).url("mqtt")
    finally:
        server.close()
        await broker.shutdown()
