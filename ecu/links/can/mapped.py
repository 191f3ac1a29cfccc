"""The messages of the vehicle maker's file that the config maps our signals to, with the config's corrections."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from dbc import j1939, mapping
from dbc.codec import Choice, Field, Layout
from dbc.model import DbcError, Message, Protection, Signal
from dbc.protection import Guard, guard
from ecu.config.can import CanConfig, E2eConfig, SignalMapping
from ecu.config.explain import shorten
from ecu.links.can.source import Source

MEASURED = frozenset({"supply_v", "cabin_c", "odometer_km", "speed_kph"})


class Ours(NamedTuple):
    signal: Signal
    sent: bool


def mapped_layouts(settings: CanConfig, source: Source, ours: Mapping[str, Ours]) -> tuple[list[Layout], list[str]]:
    """The second list has one line for each wrong setting."""
    messages = list(_corrected(source.description.messages, settings))
    problems = []
    groups: dict[tuple[Message, bool], dict[str, Field]] = {}
    for name, entry in settings.signals.items():
        try:
            if name not in ours:
                raise DbcError(f"we have no such signal{mapping.hint(name, ours) or '; ours are ' + ', '.join(ours)}")
            message, theirs = mapping.find(messages, entry.signal)
            if (message, not ours[name].sent) in groups:
                raise DbcError(f"{message.name} cannot be both sent and received")
            field = _bind(ours[name], message, theirs, entry)
            groups.setdefault((message, ours[name].sent), {})[name] = field
        except DbcError as error:
            problems.append(f"can.signals.{shorten(name)}: {error}")
            if source.assumed and not str(error).isascii():
                problems[-1] += f". The file is not UTF-8 and was read as {source.assumed}; see can.encoding"
    used = [message.name for message, _ in groups]
    if not problems:
        problems += [
            f"can.{key}.{shorten(name)}: no signal is mapped to a message of that name{mapping.hint(name, used)}"
            for key, names in (("messages", settings.messages), ("e2e", settings.e2e))
            for name in names
            if name not in used
        ]
    layouts = []
    for (message, sent), fields in groups.items():
        try:
            layout = Layout(message, fields, guards(message, fields, settings, sent=sent))
            if message.j1939 and message.length > 8 and not message.fd:
                raise DbcError(f"{message.name} needs J1939's transport protocol, which is not supported")
            mapping.check(layout, sent=sent)
            if (message.fd or message.length > 8) and not settings.fd:
                raise DbcError(f"{message.name} is a CAN FD message; set can.fd = true")
            layouts.append(layout)
        except DbcError as error:
            problems.append(f"can.signals.{next(iter(fields))}: {error}")
    return layouts, problems


def _corrected(messages: list[Message], settings: CanConfig) -> Iterator[Message]:
    """A file with several buses may have a name on each of them, and `id` then chooses one."""
    present = {(message.name, message.can_id) for message in messages}
    for message in messages:
        if (entry := settings.messages.get(message.name)) is None:
            yield message
            continue
        changes = entry.model_dump(exclude_none=True, exclude={"id", "timeout_s", "secoc"})
        if entry.id is not None and entry.id != message.can_id:
            if (message.name, entry.id) in present:
                continue
            changes |= {"can_id": entry.id, "extended": entry.id > 0x7FF}
        message = replace(message, **changes)
        yield replace(message, j1939=message.j1939 and message.extended)


def _bind(ours: Ours, message: Message, theirs: Signal, entry: SignalMapping) -> Field:
    measured = ours.signal.name in MEASURED
    if entry.range:
        theirs = replace(theirs, limits=entry.range)
    elif message.j1939 and (measured or theirs.limits is None):
        theirs = j1939.limited(theirs)
    theirs = mapping.with_no_value(ours.signal, theirs, entry.not_available, measured=measured)
    field = mapping.bind(
        ours.signal, theirs, sent=ours.sent, factor=entry.factor, offset=entry.offset, values=entry.values
    )
    if entry.range and isinstance(field, Choice):
        raise DbcError(f"{ours.signal.name} is a value table, so it takes values and no range")
    return field


def guards(message: Message, fields: Mapping[str, Field], settings: CanConfig, *, sent: bool) -> list[Guard]:
    """Of a received message, only the groups that hold one of our signals are checked."""
    found = []
    for wanted in _protections(message, settings.e2e.get(message.name)):
        span = set(range(wanted.first_byte, wanted.first_byte + (wanted.length or message.length)))
        if sent or any(span.intersection(field.signal.bytes_spanned) for field in fields.values()):
            step = wanted.max_counter_step or settings.e2e_max_counter_step
            good_frames = wanted.good_frames or settings.e2e_good_frames
            found.append(guard(message, wanted._replace(max_counter_step=step, good_frames=good_frames)))
    return found


def _protections(message: Message, entry: E2eConfig | None) -> list[Protection]:
    if entry is None:
        return list(message.protections)
    if entry.profile == "none":
        return []
    changes = entry.model_dump(exclude_unset=True, exclude_none=True, exclude={"data_id"})
    if entry.data_id is not None:
        changes["data_ids"] = (entry.data_id,)
    declared = message.protections
    profile = entry.profile or (2 if entry.data_ids else declared[0].profile if declared else 11)
    amends = entry.profile is None and [each.profile for each in declared] == [profile]
    if not declared or ("data_ids" in changes and not amends):
        declared = (Protection(profile),)
    return [each._replace(**changes) for each in declared]
