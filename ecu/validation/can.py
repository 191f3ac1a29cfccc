"""The rules for [can] and a vehicle's file."""

from collections.abc import Iterator
from itertools import combinations

from dbc import j1939
from dbc.codec import Choice, Layout, Quantity
from dbc.labels import is_checksum, is_counter, names_an_amount, spoils_a_number
from dbc.model import id_text
from ecu.config import Config
from ecu.config.can import CanConfig
from ecu.config.load import Loaded
from ecu.links.can import opening
from ecu.links.can.matrix import MESSAGES, Input, Matrix, load_matrix, used_frames
from ecu.validation.findings import Finding, unreadable, warning


def span_text(field: Quantity) -> str:
    return "{:.10g} to {:.10g}".format(*field.span) if field.span else "no valid value"


def warnings(config: Config) -> Iterator[str]:
    if config.can:
        yield from _warnings(config, config.can, load_matrix(config))


def _warnings(config: Config, settings: CanConfig, matrix: Matrix) -> Iterator[str]:
    inputs = {each.layout: each for each in matrix.received}
    for layout in matrix.layouts:
        if settings.signals.keys().isdisjoint(layout.fields):
            continue
        yield from _of_message(layout, inputs.get(layout), settings)
        yield from _of_protection(layout, layout in inputs, settings)
        for name, field in layout.fields.items():
            place = f"can.signals.{name}"
            doubts = _of_choice(name, field) if isinstance(field, Choice) else _of_number(name, field, settings)
            yield from (f"{place}: {doubt}" for doubt in doubts)
            words = "".join([field.signal.unit.replace("°", ""), *field.signal.labels.values()])
            if matrix.source and matrix.source.assumed and not words.isascii():
                assumed = matrix.source.assumed
                yield f"{place}: the file is not UTF-8, so its labels were read as {assumed}; see can.encoding"
    for one, other in combinations(matrix.layouts, 2):
        if {guard.profile for guard in one.guards} & {guard.profile for guard in other.guards}:
            mend = ". A built-in frame's is the low 16 bits of its CAN ID" * (other.message.name in MESSAGES.values())
            yield (
                f"{one.message.name} and {other.message.name} have the same E2E data ID, "
                f"so the protection cannot tell one from the other{mend}"
            )
    yield from _of_sleep(config, settings, matrix)
    if settings.fd and settings.interface == "socketcand":
        yield "can.fd: linux-can's socketcand drops frames of over 8 bytes, so this needs a server that carries them"


def _of_message(layout: Layout, source: Input | None, settings: CanConfig) -> Iterator[str]:
    message, name = layout.message, layout.message.name
    if source and source.timeout_s is None:
        yield (
            f"{name} is unsupervised: it has no cycle time, so its loss goes unnoticed. "
            f"Give can.messages.{name} a cycle_ms or a timeout_s"
        )
    if message.extended and message.can_id & 0xFF == j1939.ANY_ADDRESS:
        if source is None and message.j1939:
            yield f"{name} is sent from J1939's null address 0xFE; put the unit's address into can.messages.{name}.id"
        elif source and not message.j1939 and name not in settings.messages:
            yield (
                f"{name} is matched by its exact ID {message.id_text}. If 0xFE stands for any J1939 sender, "
                f"set can.messages.{name}.j1939 = true"
            )
    if source is None and message.unusable:
        yield f"{name} is sent with 0 in " + "; ".join(f"{each}, since {why}" for each, why in message.unusable.items())


def _of_protection(layout: Layout, received: bool, settings: CanConfig) -> Iterator[str]:
    message, name = layout.message, layout.message.name
    filled = 0
    for mask in (*(guard.header_mask for guard in layout.guards), *(f.signal.mask for f in layout.fields.values())):
        filled |= mask
    idle = [
        signal.name
        for signal in message.signals
        if (is_checksum(signal) or is_counter(signal)) and signal.fits(message.length) and not signal.mask & filled
    ]
    bare = [f.signal.name for f in layout.fields.values() if not any(g.covers(f.signal) for g in layout.guards)]
    mend = f"If it has AUTOSAR E2E, describe that in can.e2e.{name}"
    if idle and not received:
        yield f"{name} is sent with {' and '.join(idle)} frozen, so a receiver may reject it. {mend}"
    if bare and layout.guards:
        yield f"{', '.join(bare)} of {name} is unprotected: it lies outside the bytes that E2E covers"
    elif bare and name in settings.e2e:
        yield f'{name} is unprotected, because can.e2e.{name} is "none"'
    elif bare:
        unchecked = f", and its {' and '.join(idle)} are not checked" if len(idle) > 1 and received else ""
        yield f"{name} is unprotected: the file declares no E2E for it{unchecked}. {mend}"
    if message.secured:
        yield f"{name} carries a SecOC authenticator, which is not checked"
    entry, declared = settings.e2e.get(name), {each.profile for each in message.protections}
    unstated = entry is not None and "profile" not in entry.model_fields_set
    if unstated and declared and layout.guards and (used := layout.guards[0].number) not in declared:
        yield f"can.e2e.{name} names no profile and so means {used}, but the file declares {declared.pop()}"


def _of_choice(name: str, field: Choice) -> Iterator[str]:
    meanings = {label for _, label in field.pairs}
    if name in ("ignition", "power_request") and "off" not in meanings:
        yield f"no value of {field.signal.name} means off, so it can never switch the unit off"
    if (name == "ignition" and not meanings & {"accessory", "run"}) or (
        name == "power_request" and "on" not in meanings
    ):
        yield f"no value of {field.signal.name} means on, so it can never switch the unit on"


def _of_number(name: str, field: Quantity, settings: CanConfig) -> Iterator[str]:
    signal, span, entry = field.signal, field.span, settings.signals[name]
    mend = "If the file is wrong, give the right range"
    low_v, high_v = settings.supply_min_v, settings.supply_max_v
    if field.limits_ignored:
        yield f"the range of {signal.name} lies beyond what its bits can hold, so it is ignored. {mend}"
    if span is None:
        yield f"{signal.name} can never be in the range of {name}; check its factor, offset and range"
    elif name == "supply_v" and not (span[0] < low_v and span[1] > high_v):
        reach = f"{signal.name} has the range {span_text(field)} V, which can never reach"
        if span[1] < low_v or span[0] > high_v:
            yield f"{reach} supply_min_v to supply_max_v ({low_v:g} to {high_v:g} V). {mend}"
        else:
            beyond = [f"under supply_min_v ({low_v:g} V)"] * (span[0] >= low_v)
            beyond += [f"over supply_max_v ({high_v:g} V)"] * (span[1] <= high_v)
            yield f"{reach} {' or '.join(beyond)}, so such a supply goes unnoticed. {mend}"
    elif signal.limits == (0, 1) and not entry.range and span[1] - span[0] < 2 < abs(field.scale) * signal.raw_range[1]:
        yield f"{signal.name} has an editor's default range of 0 to 1, and can never be above it. {mend}"
    for raw, label in sorted(signal.labels.items()):
        value = field.from_raw(signal.wrapped(raw))
        doubtful = spoils_a_number(label) or not (entry.not_available is not None or names_an_amount(label) or raw == 0)
        if doubtful and isinstance(value, int | float):
            yield f'{signal.name}\'s {raw} "{label}" is taken as {value:g}; if it is no value, list it in not_available'


def _of_sleep(config: Config, settings: CanConfig, matrix: Matrix) -> Iterator[str]:
    if settings.sleep_after_s is None and settings.nm is None:
        yield (
            "can.sleep_after_s is not set, so the unit never stops sending. "
            "That keeps a parked vehicle's bus awake and drains its battery"
        )
    ranges = [(each, "your file") for each in matrix.source.description.management_ids] if matrix.source else []
    if nm := settings.nm:
        ranges.insert(0, (range(nm.first_id, nm.last_id + 1), "[can.nm]"))
    built_in = {MESSAGES[frame]: f"can.{frame}_id" for frame in used_frames(settings)}
    ours = [(built_in.get(m.name, m.name), m.can_id, m.extended) for m in (each.message for each in matrix.layouts)]
    ours += [
        (f"uds.{key}", getattr(config.uds, key), config.uds.extended_ids)
        for key in ("request_id", "reply_id", "functional_id")
    ]
    for name, can_id, extended in ours:
        for ids, origin in ranges:
            if can_id in ids and extended == (ids[-1] > 0x7FF):
                yield (
                    f"{name} ({id_text(can_id, extended)}) lies in the network management range of {origin}, "
                    f"{id_text(ids[0], extended)} to {id_text(ids[-1], extended)}, "
                    "so its frames count as a wish to stay awake"
                )
                break


def findings(loaded: Loaded) -> Iterator[Finding]:
    config = loaded.config
    yield from (errors := unreadable("can", lambda: opening.check(config)))
    if not errors:
        yield from (warning("can", text) for text in warnings(config))
