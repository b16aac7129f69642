"""One connection to a broker, driven by the event loop.

It is never reopened: paho would then resend from a queue of its own, behind the outbox's back.
"""

import asyncio
import socket
import ssl
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from tagwatch.publish.client import Broker, describe_failure, make_client


class Connection:
    def __init__(self, broker: Broker, client_id: str, will: tuple[str, bytes]) -> None:
        self.acknowledged: list[tuple[int, ReasonCode]] = []
        """The broker's answers by message id, for the owner to take. Likewise `received`."""
        self.received: list[MQTTMessage] = []
        self._broker = broker
        self._loop = asyncio.get_running_loop()
        self._socket: socket.socket | None = None
        self._writing = False
        self._awaited: set[int] = set()
        self._ended = asyncio.Event()
        self._why = "the connection was closed"
        client = self._client = make_client(broker, client_id, reconnect=False)
        client.will_set(*will, qos=1, retain=True)
        client.on_connect = lambda _c, _u, _flags, reason, _p: self._note(reason)
        client.on_disconnect = lambda _c, _u, _flags, reason, _p: self._note(reason)
        client.on_publish = lambda _c, _u, mid, reason, _p: self._answered(mid, reason)
        client.on_message = lambda _c, _u, message: self.received.append(message)

    @property
    def ready(self) -> bool:
        return self._socket is not None and self._client.is_connected()

    @property
    def congested(self) -> bool:
        return self._writing

    async def serve(self, keepalive: int, on_news: Callable[[], None]) -> str:
        """Connect, call `on_news` whenever the broker has spoken, and return why it all ended."""
        try:
            await _off_the_loop(
                lambda: self._client.connect(self._broker.host, self._broker.port, keepalive)
            )
        except OSError as error:
            return describe_failure(error)
        opened = self._client.socket()
        if not isinstance(opened, socket.socket):
            return self._why
        self._socket = opened
        self._client.on_socket_close = lambda *_: self._detach()
        try:
            with suppress(OSError):
                opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._loop.add_reader(opened, self._read, on_news)
            self._watch_writes()
            while not self._ended.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(keepalive / 4, 2)):
                        await self._ended.wait()
                self._client.loop_misc()
                self._watch_writes()
        finally:
            self._detach()
            opened.close()
        return self._why

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool = False) -> int:
        """Send at once, as far as the socket allows, and return the message's id."""
        mid = self._client.publish(topic, payload, qos, retain).mid
        if qos:
            self._awaited.add(mid)
        self._watch_writes()
        return mid

    def subscribe(self, topic: str) -> None:
        if self._broker.protocol == "5":
            self._client.subscribe(topic, options=SubscribeOptions(qos=1, retainAsPublished=True))
        else:
            self._client.subscribe(topic, qos=1)
        self._watch_writes()

    def leave(self) -> None:
        """Say goodbye, so that the broker discards the will."""
        self._client.disconnect()

    def abandon(self, why: str) -> None:
        self._why = why
        self._detach()

    def _answered(self, mid: int, reason: ReasonCode) -> None:
        if mid in self._awaited:  # paho also reports each QoS 0 message, once it is written
            self._awaited.remove(mid)
            self.acknowledged.append((mid, reason))

    def _note(self, reason: ReasonCode) -> None:
        if reason.is_failure and reason != "Unspecified error":
            self._why = str(reason).lower()

    def _read(self, on_news: Callable[[], None]) -> None:
        try:
            self._client.loop_read()
            # TLS may hold decrypted bytes of which the event loop knows nothing.
            while isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
                self._client.loop_read()
        except Exception as error:  # paho lets some malformed packets raise what they will
            self.abandon(f"it sent a malformed packet ({error!r})")
        self._watch_writes()
        on_news()

    def _write(self) -> None:
        self._client.loop_write()
        self._watch_writes()

    def _watch_writes(self) -> None:
        if self._socket and self._writing != self._client.want_write():
            self._writing = not self._writing
            if self._writing:
                self._loop.add_writer(self._socket, self._write)
            else:
                self._loop.remove_writer(self._socket)

    def _detach(self) -> None:
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
        self._socket = None
        self._ended.set()


async def _off_the_loop(call: Callable[[], object]) -> None:
    """Like `asyncio.to_thread`, but a name lookup that hangs cannot hold up the exit."""
    outcome: Future[object] = Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    await asyncio.wrap_future(outcome)
