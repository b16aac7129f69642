"""What the monitors on a broker have said lately.

Anyone who may publish can send anything, so each payload is cut down to plain values of known
types and bounded size before it is kept.
"""

import json
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from tagwatch_models.workbench.recordings import Json

LEAVES = ("alarms", "active", "status", "scores")
MOST_MONITORS = 1000
_MOST_BYTES = 1 << 20
_MOST_ENTRIES = 200
"""Of standing alarms, of recent events and of health counters, for one monitor."""
_TRACE, _SPARKLINE = 1800, 60


@dataclass
class Watched:
    """One monitor."""

    name: str
    status: Json = field(default_factory=lambda: _status({}))
    heard: float = 0.0
    standing: dict[str, Json] = field(default_factory=dict)
    events: deque[Json] = field(default_factory=lambda: deque(maxlen=_MOST_ENTRIES))
    trace: deque[Json] = field(default_factory=lambda: deque(maxlen=_TRACE))
    received: int = 0
    missed: int = 0
    """Events that `seq` shows to have been published, and that never came."""

    def take_event(self, message: Json) -> Json | None:
        """Return the event, unless it is one that came before."""
        event: Json = {**_alarm(message), "monitor": self.name, "seq": _number(message.get("seq"))}
        if event in self.events:
            return None
        if self.events and event["seq"] and (last := self.events[-1]["seq"]):
            self.missed += max(int(event["seq"] - last) - 1, 0)
        self.received += 1
        self.events.append(event)
        stood = self.standing.pop(event["id"], event)
        if event["event"] != "cleared" and len(self.standing) < _MOST_ENTRIES:
            self.standing[event["id"]] = event | {"since": stood["since"]}
        return event

    def take_score(self, message: Json) -> None:
        if (moment := _moment(message.get("time"))) is None:
            return
        if self.trace and moment < self.trace[-1]["time"]:
            self.trace.clear()  # its clock was set back
        self.trace.append(
            {
                "time": moment,
                "score": _number(message.get("score")),
                "alarm": message.get("alarm") is True,
                "scores": {name: _number(score) for name, score in _items(message, "scores", 8)},
            }
        )

    def summary(self) -> Json:
        latest = [point["score"] for point in islice(reversed(self.trace), _SPARKLINE)]
        return {
            "name": self.name,
            "state": self.status["state"],
            "mode": self.status["mode"],
            "heard": self.heard,
            "standing": list(self.standing.values()),
            "sparkline": latest[::-1],
            "received": self.received,
            "missed": self.missed,
        }


class Fleet:
    def __init__(self, broker: str | None) -> None:
        self._broker = broker
        self._problem: str | None = "connecting"
        self._monitors: dict[str, Watched] = {}
        self._events: deque[Json] = deque(maxlen=_MOST_ENTRIES)
        self._ignored = 0
        self._lock = threading.Lock()

    def on_problem(self, problem: str | None) -> None:
        self._problem = problem

    def on_message(self, topic: str, payload: bytes) -> None:
        name, leaf = topic.split("/")[-2:]
        message = _decode(payload)
        with self._lock:
            if not payload and leaf == "status":
                self._monitors.pop(name, None)  # how a retired monitor is wiped from a broker
            elif message and (name in self._monitors or len(self._monitors) < MOST_MONITORS):
                if name not in self._monitors:
                    self._monitors[name] = Watched(name)
                self._take(self._monitors[name], leaf, message)
            elif payload:
                self._ignored += 1

    def snapshot(self, chosen: str) -> Json:
        """Every monitor in brief, and the `chosen` one in full."""
        with self._lock:
            monitor = self._monitors.get(chosen)
            return {
                "broker": self._broker,
                "problem": self._problem,
                "ignored": self._ignored,
                "now": time.time(),
                "monitors": [watched.summary() for watched in self._monitors.values()],
                "events": list(reversed(self._events)),
                "chosen": monitor and monitor.status | {"trace": list(monitor.trace)},
            }

    def _take(self, monitor: Watched, leaf: str, message: Json) -> None:
        monitor.heard = time.time()
        if leaf == "status":
            monitor.status = _status(message)
        elif leaf == "active":
            alarms = map(_alarm, _objects(message, "alarms", _MOST_ENTRIES))
            monitor.standing = {alarm["id"]: alarm for alarm in alarms}
        elif leaf == "scores":
            monitor.take_score(message)
        elif event := monitor.take_event(message):
            self._events.append(event)


def _decode(payload: bytes) -> Json | None:
    try:
        message = json.loads(payload) if len(payload) <= _MOST_BYTES else None
    except (ValueError, RecursionError):
        return None
    return message if isinstance(message, dict) else None


def _status(message: Json) -> Json:
    facts: Json = {key: _text(message[key]) for key in ("version", "sample") if key in message}
    for part in ("learning", "model"):
        facts |= {f"{part} {key}": _text(value) for key, value in _items(message, part, 8)}
    health = dict(_items(message, "health", _MOST_ENTRIES))
    sources = {f"source {name}": source for name, source in _items(health, "sources", 64)}
    health.pop("sources", None)
    return {
        "state": _text(message.get("state")) or "unknown",
        "mode": _text(message.get("mode")),
        "facts": facts,
        "health": {key: _text(value) for key, value in (health | sources).items()},
    }


def _alarm(message: Json) -> Json:
    texts = ("id", "event", "action", "kind", "severity", "message")
    return {key: _text(message.get(key)) for key in texts} | {
        "time": _moment(message.get("time")),
        "since": _moment(message.get("since") or message.get("time")),
        "score": _number(message.get("score")),
        "acknowledged": message.get("acknowledged") is True,
        "shelved": bool(message.get("shelved_until")),
        "suspects": [
            {"tag": _text(suspect.get("tag"))}
            | {key: _number(suspect.get(key)) for key in ("value", "expected")}
            for suspect in _objects(message, "suspects", 8)
        ],
    }


def _objects(message: Json, key: str, most: int) -> list[Json]:
    entries = message.get(key)
    return [e for e in entries[:most] if isinstance(e, dict)] if isinstance(entries, list) else []


def _items(message: Json, key: str, most: int) -> list[tuple[str, Any]]:
    entries = message.get(key)
    pairs = islice(entries.items(), most) if isinstance(entries, dict) else ()
    return [(_text(name), value) for name, value in pairs]


def _text(value: object, depth: int = 3) -> str:
    if isinstance(value, dict):
        parts = {key: _text(part, depth - 1) for key, part in value.items() if depth}
        value = [f"{key}: {text}" for key, text in parts.items() if text]
    if isinstance(value, list):
        value = ", ".join(_text(part, depth - 1) for part in value if depth)
    return "" if value is None else str(value)[:500]


def _number(value: object) -> float | None:
    return value if isinstance(value, int | float) and abs(value) < 1e300 else None


def _moment(value: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(value))
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
