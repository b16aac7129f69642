"""The alarms that stand, and one event for each change to them.

Whoever sees a condition states it under a key of their own ("process", "link:plc1") with
`stand`, as often as they like, and ends it with `clear`. The book turns that into `raised`,
`updated` and `cleared` events, which its owner collects with `take_events`.
"""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Kind = Literal["process", "link", "drift", "system"]
Severity = Literal["low", "medium", "high"]


@dataclass(frozen=True)
class Suspect:
    tag: str
    value: float | None = None
    expected: float | None = None


@dataclass(frozen=True)
class Condition:
    kind: Kind
    severity: Severity
    message: str
    score: float | None = None
    detectors: tuple[str, ...] = ()
    suspects: tuple[Suspect, ...] = ()


@dataclass(frozen=True)
class Event:
    event: Literal["raised", "updated", "cleared"]
    id: str
    time: float
    sample: int
    condition: Condition


class AlarmBook:
    def __init__(self) -> None:
        self.standing: dict[str, Event] = {}
        """The last event of each alarm that stands, by key."""
        self._events: list[Event] = []
        self._raised = 0

    def stand(self, key: str, condition: Condition, time: float, sample: int) -> None:
        """Raise the alarm under `key`, or update it if `condition` is news."""
        last = self.standing.get(key)
        if last is None:
            self._raised += 1
            event = Event("raised", f"{int(time):x}-{self._raised}", time, sample, condition)
        elif last.condition != condition:
            event = Event("updated", last.id, time, sample, condition)
        else:
            return
        self.standing[key] = event
        self._events.append(event)

    def clear(self, key: str, time: float, sample: int, last: Condition | None = None) -> None:
        """End the alarm under `key`, if it stands; `last` replaces its condition in the event."""
        if stood := self.standing.pop(key, None):
            self._events.append(Event("cleared", stood.id, time, sample, last or stood.condition))

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def state(self) -> dict[str, Any]:
        """Plain JSON from which `restore` rebuilds the book."""
        standing = {key: asdict(event) for key, event in self.standing.items()}
        return {"raised": self._raised, "standing": standing}

    def restore(self, state: dict[str, Any]) -> None:
        self._raised = state["raised"]
        self.standing = {key: _event(saved) for key, saved in state["standing"].items()}


def _event(saved: dict[str, Any]) -> Event:
    condition = saved["condition"] | {
        "detectors": tuple(saved["condition"]["detectors"]),
        "suspects": tuple(Suspect(**suspect) for suspect in saved["condition"]["suspects"]),
    }
    return Event(**saved | {"condition": Condition(**condition)})
