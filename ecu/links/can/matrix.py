"""Which frames this unit sends and reads: the built-in ones, and those that the config maps to another file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from dbc import mapping
from dbc.codec import Field, Layout, selectors
from dbc.export import data_id, projector_text, renumbered
from dbc.model import Message, Signal
from dbc.reader import read_dbc
from ecu.config import Config
from ecu.config.can import CanConfig, FrameName
from ecu.links.can.mapped import Ours, guards, mapped_layouts
from ecu.links.can.source import Source, read_source
from ecu.model.errors import InputError
from ecu.model.faults import Fault, code_text

MIN_TIMEOUT_CYCLES = 3
VITAL = frozenset({"ignition", "supply_v"})  # without a value of these, the projector cannot know that it may run
PERISHABLE = VITAL | {"power_request", "cabin_c", "speed_kph"}  # an old value of these could do harm
HEADER_SIGNALS = ("crc", "counter")
MESSAGES: dict[FrameName, str] = {
    "status": "ProjectorStatus",
    "thermal": "ProjectorThermal",
    "faults": "ProjectorFaults",
    "request": "ProjectorRequest",
    "vehicle": "VehicleState",
}
_TIMEOUTS = {"request": Fault.REQUEST_TIMEOUT, "vehicle": Fault.VEHICLE_TIMEOUT}
_ONLY_MAPPED = (  # no built-in frame has room for these
    Signal("cabin_c", 0, 16, limits=(-60, 150), unit="degC"),
    Signal("odometer_km", 0, 24, limits=(0, 10_000_000), unit="km"),
    Signal("speed_kph", 0, 16, limits=(-1000, 1000), unit="km/h"),
)


class Input(NamedTuple):
    """A message that we read."""

    layout: Layout
    timeout_s: float | None  # None if it is not supervised
    page_timeouts_s: Mapping[str, float]  # for each of our signals that only some of its frames carry
    required: bool  # it is supervised from the start, and not from its first frame
    faults: Mapping[str, Fault]  # the code that each of our signals sets when it is missing


class Matrix(NamedTuple):
    sent: list[Layout]
    received: list[Input]
    source: Source | None

    @property
    def layouts(self) -> list[Layout]:
        return [*self.sent, *(each.layout for each in self.received)]


def load_matrix(config: Config) -> Matrix:
    """Raises InputError, with one line for each wrong mapping."""
    settings = config.can
    assert settings is not None
    ours = {signal.name: Ours(signal, frame not in _TIMEOUTS) for frame, signal in _signals()}
    ours |= {signal.name: Ours(signal, False) for signal in _ONLY_MAPPED}
    layouts: list[Layout] = []
    source = read_source(settings) if settings.dbc else None
    if source:
        layouts, problems = mapped_layouts(settings, source, ours)
        if problems := [*problems, *_taken_ids(settings, source, layouts)]:
            raise InputError("\n".join(problems))
    layouts += [_built_in(frame, can_id, settings) for frame, can_id in used_frames(settings).items()]
    sent = [layout for layout in layouts if ours[next(iter(layout.fields))].sent]
    matrix = Matrix(sent, list(_inputs([layout for layout in layouts if layout not in sent], settings)), source)
    _check_ids(matrix, config)
    return matrix


def export_dbc(settings: CanConfig, dtcs: Mapping[Fault, int] | None = None) -> str:
    """The built-in frames that a unit with these settings uses, with a value table of the trouble codes."""
    dtcs = {fault: fault.dtc for fault in Fault} if dtcs is None else dtcs
    ids = {MESSAGES[frame]: can_id for frame, can_id in used_frames(settings).items()}
    codes = {dtc: f"{code_text(dtc)} {fault.meaning}" for fault, dtc in dtcs.items()}
    return renumbered(ids, settings.extended_ids, codes)


def used_frames(settings: CanConfig) -> dict[FrameName, int]:
    """The IDs of the built-in frames in use. Mapping a signal retires the frame that carried it."""
    retired = {frame for frame, signal in _signals() if signal.name in settings.signals} | settings.unused_frames
    return {frame: can_id for frame, can_id in settings.ids.items() if frame not in retired}


@cache
def _messages() -> dict[FrameName, Message]:
    by_name = {message.name: message for message in read_dbc(projector_text()).messages}
    return {frame: by_name[name] for frame, name in MESSAGES.items()}


def _signals() -> Iterator[tuple[FrameName, Signal]]:
    for frame, message in _messages().items():
        for signal in message.signals:
            if signal.name not in HEADER_SIGNALS:
                yield frame, signal


def _built_in(frame: FrameName, can_id: int, settings: CanConfig) -> Layout:
    message, sent = _messages()[frame], frame not in _TIMEOUTS
    protections = tuple(each._replace(data_ids=(data_id(can_id),)) for each in message.protections)
    message = replace(message, can_id=can_id, extended=settings.extended_ids, protections=protections)
    fields: dict[str, Field] = {
        signal.name: mapping.bind(signal, mapping.with_no_value(signal, signal, None, measured=False), sent=sent)
        for owner, signal in _signals()
        if owner == frame and signal.name not in settings.absent
    }
    return Layout(message, fields, guards(message, fields, settings, sent=sent))


def _inputs(layouts: list[Layout], settings: CanConfig) -> Iterator[Input]:
    """A message without a cycle time may come only on events, so it is supervised only for a perishable signal."""
    frame_of = {signal.name: frame for frame, signal in _signals()}
    exact_s = {name: entry.timeout_s for name, entry in settings.messages.items() if entry.timeout_s}
    on_events = {name for name, entry in settings.messages.items() if entry.cycle_ms == 0}
    carried = {frame_of.get(name) for layout in layouts for name in layout.fields}
    if "required" in settings.model_fields_set and (unread := settings.required - carried):
        raise InputError(f"can.required: {min(unread)!r} cannot be supervised, because it is in unused_frames")

    def timeout_s(message: Message, pages: int = 1) -> float:
        by_cycle_s = MIN_TIMEOUT_CYCLES * message.cycle_ms / 1000 or settings.timeout_s
        return exact_s.get(message.name) or max(settings.timeout_s, pages * by_cycle_s)

    for layout in layouts:
        message = layout.message
        pages = {
            name: math.prod(len(message.pages_of(selector)) for selector, _ in selectors(field.signal))
            for name, field in layout.fields.items()
            if field.signal.selector
        }
        perishable = not PERISHABLE.isdisjoint(layout.fields)
        timed = message.cycle_ms or message.name in exact_s or (perishable and message.name not in on_events)
        yield Input(
            layout,
            timeout_s(message) if timed else None,
            {name: timeout_s(message, count) for name, count in pages.items()},
            bool(timed or perishable) and not settings.required.isdisjoint(map(frame_of.get, layout.fields)),
            {name: _TIMEOUTS[frame_of.get(name, "vehicle")] for name in layout.fields},
        )


def _taken_ids(settings: CanConfig, source: Source, mapped: list[Layout]) -> Iterator[str]:
    for bus in sorted({layout.message.bus for layout in mapped} or {""}):
        for frame, can_id in used_frames(settings).items():
            owner = source.description.owners.get((bus, can_id, settings.extended_ids), MESSAGES[frame])
            if owner != MESSAGES[frame]:
                advice = f"change it or list {frame!r} in unused_frames"
                yield f"can.{frame}_id: 0x{can_id:X} is {owner} in your DBC; {advice}"


def _check_ids(matrix: Matrix, config: Config) -> None:
    uds = config.uds
    owners = {
        (getattr(uds, key), uds.extended_ids): f"uds.{key}" for key in ("request_id", "reply_id", "functional_id")
    }
    for layout in matrix.layouts:
        message = layout.message
        key = message.can_id, message.extended
        if key in owners:
            raise InputError(f"can: {message.name} and {owners[key]} both have the ID 0x{message.can_id:X}")
        owners[key] = message.name
