"""Plays a log to the unit's real vehicle link and control loop, on a simulated board and on virtual time."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from dbc.codec import Decoded, Layout
from ecu.config import Config
from ecu.config.can import CanConfig
from ecu.core.hub import Hub
from ecu.core.store import Store
from ecu.core.unit import Unit
from ecu.links.can.bus import Bus
from ecu.links.can.link import VehicleLink
from ecu.links.can.supervision import Supervised
from ecu.links.frames import Discard, Frame
from ecu.model.faults import Fault, code_text
from ecu.model.values import TICK_S, Snapshot
from ecu.sim.board import SimBoard
from ecu.sim.virtual_time import run_virtual
from ecu.tools.quiet import without_logging
from ecu.tools.replay.logs import Entry

_MAX_IDS = 10_000  # that are counted apart


class Event(NamedTuple):
    time_s: float
    what: str


@dataclass(slots=True)
class MessageTally:
    frames: int = 0
    used: int = 0
    last_s: float | None = None  # of a used frame, as is the gap
    longest_gap_s: float = 0.0
    channels: set[str] = field(default_factory=set)


@dataclass(slots=True)
class SignalTally:
    values: int = 0
    last: float | str | None = None
    lowest: float | None = None
    highest: float | None = None
    labels: Counter[str] = field(default_factory=Counter)


@dataclass(slots=True)
class DiscardTally:
    first_s: float
    example: Frame
    count: int = 0


@dataclass(slots=True)
class Findings:
    duration_s: float = 0.0
    channels: Counter[str] = field(default_factory=Counter)
    ids: Counter[tuple[int, bool]] = field(default_factory=Counter)
    messages: dict[str, MessageTally] = field(default_factory=dict)
    signals: dict[str, SignalTally] = field(default_factory=dict)
    discards: dict[tuple[str, Discard], DiscardTally] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    codes: dict[Fault, str] = field(default_factory=dict)  # that failed at some time
    lost: set[Fault] = field(default_factory=set)  # the time-outs of signals that had had a value
    final: Snapshot = field(default_factory=Snapshot)


class _Playback(Bus):
    def __init__(self, config: CanConfig) -> None:
        super().__init__(config)
        self.up = True

    def send(self, frame: Frame, *, newest_wins: bool = False) -> bool:
        return True


class _Witness(VehicleLink):
    """The daemon's link, which also takes notes."""

    def __init__(self, hub: Hub, bus: Bus, found: Findings) -> None:
        super().__init__(hub, bus)
        self.entry = Entry(0.0, "", Frame(0, b""))  # the one that is being played
        self._found = found

    def record(self, layout: Layout, frame: Frame, outcome: Decoded | Discard) -> None:
        super().record(layout, frame, outcome)
        found, now_s = self._found, self.entry.time_s
        tally = found.messages.setdefault(layout.message.name, MessageTally())
        tally.frames += 1
        tally.channels.add(self.entry.channel)
        if isinstance(outcome, Discard):
            return
        tally.used += 1
        if tally.last_s is not None:
            tally.longest_gap_s = max(tally.longest_gap_s, now_s - tally.last_s)
        tally.last_s = now_s
        for name, value in outcome.values.items():
            if value is None:
                continue
            signal = found.signals.setdefault(name, SignalTally())
            if isinstance(value, str):
                signal.labels[value] += 1
                if value != signal.last:
                    found.events.append(Event(now_s, f"{name} is {value}"))
            else:
                signal.lowest = value if signal.lowest is None else min(signal.lowest, value)
                signal.highest = value if signal.highest is None else max(signal.highest, value)
            signal.values, signal.last = signal.values + 1, value

    def lose(self, message: Supervised, late: set[str]) -> None:
        super().lose(message, late)
        self._found.lost |= {message.source.faults[name] for name in late if name in self._found.signals}

    def discard(self, subject: str, reason: Discard, frame: Frame) -> None:
        self._found.discards.setdefault((subject, reason), DiscardTally(self.entry.time_s, frame)).count += 1


def replay(config: Config, entries: Iterable[Entry], channel: str | None) -> Findings:
    """The unit starts with the first frame, and is watched until just after the last."""
    with without_logging():
        return run_virtual(_replay(config, entries, channel))


async def _replay(config: Config, entries: Iterable[Entry], channel: str | None) -> Findings:
    assert config.can is not None
    loop, found, dtcs = asyncio.get_running_loop(), Findings(), config.uds.maker.dtcs

    def note(now: Snapshot) -> None:
        before, found.final = found.final, now
        found.events += [Event(loop.time(), what) for what in _changes(before, now)]
        for fault in sorted(now.faults ^ before.faults, key=lambda fault: fault.dtc):
            code = code_text(dtcs.get(fault, fault.dtc))
            found.codes[fault] = code
            verb = "sets" if fault in now.faults else "passes"
            found.events.append(Event(loop.time(), f"{verb} {code}: {fault.meaning}"))

    with closing(Store(None)) as store:
        unit, bus = Unit(config, SimBoard(config).board(), store), _Playback(config.can)
        link = _Witness(unit.hub, bus, found)
        listening, control = asyncio.create_task(link.run()), asyncio.create_task(unit.run())
        try:
            with unit.hub.watching(note):
                await asyncio.sleep(0)
                for entry in entries:
                    found.channels[entry.channel] += 1
                    if channel not in (None, entry.channel):
                        continue
                    key, found.duration_s = (entry.frame.can_id, entry.frame.extended), entry.time_s
                    if key in found.ids or len(found.ids) < _MAX_IDS:
                        found.ids[key] += 1
                    if bus.receivers(*key):
                        if entry.time_s > loop.time():
                            await asyncio.sleep(entry.time_s - loop.time())
                        link.entry = entry
                        bus.deliver(entry.frame)
                await asyncio.sleep(found.duration_s + 1.5 * TICK_S - loop.time())
        finally:
            unit.loop.stop()
            await control
            if not listening.cancel():
                listening.result()
    return found


def _changes(before: Snapshot, now: Snapshot) -> Iterator[str]:
    was, request = before.request, now.request
    if request.inhibit != was.inhibit:
        yield f"power is forbidden: {request.inhibit}" if request.inhibit else "power is allowed"
    if now.state is not before.state:
        yield f"state {now.state.label}"
    if request.brightness_pct // 10 != was.brightness_pct // 10:
        yield f"brightness {request.brightness_pct:.0f} %"
    if request.vehicle.asleep != was.vehicle.asleep:
        yield "falls silent, so that the bus can sleep" if request.vehicle.asleep else "wakes and sends again"
