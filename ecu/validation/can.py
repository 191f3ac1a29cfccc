"""The rules for [can] and a vehicle's file."""

from collections.abc import Iterator
from itertools import combinations

from dbc import j1939
from dbc.codec import Choice, Layout, Quantity
from dbc.labels import is_checksum, is_counter, names_an_amount, spoils_a_number
from dbc.model import id_text
from ecu.config import Config
from ecu.config.base import is_loopback
from ecu.config.can import SERVER, CanConfig, FrameName, MessageConfig, Switch
from ecu.config.load import Loaded
from ecu.links.can import opening
from ecu.links.can.matrix import MESSAGES, MIN_TIMEOUT_CYCLES, PERISHABLE, Input, Matrix, load_matrix, used_frames
from ecu.validation.findings import Finding, choice, error, unreadable, warning

_USUAL = CanConfig()
_SWITCHES: dict[Switch, tuple[FrameName, str]] = {  # the built-in frame of each, and what is lost without it
    "ignition": ("vehicle", "the unit stays lit with the ignition off and in a crank"),
    "supply_v": ("vehicle", "the unit stays lit on any supply"),
    "power_request": ("request", "no CAN request can switch the unit off"),
}


def findings(loaded: Loaded) -> Iterator[Finding]:
    return review(loaded.config)


def review(config: Config) -> Iterator[Finding]:
    settings = config.can
    assert settings is not None
    yield from _of_interface(settings, config.board.kind == "linux")
    yield from _of_obedience(settings)
    yield from (errors := unreadable("can", lambda: opening.check(config)))
    if errors:
        return
    matrix = load_matrix(config)
    inputs = {each.layout: each for each in matrix.received}
    for layout in matrix.layouts:
        if not settings.signals.keys().isdisjoint(layout.fields):
            yield from _of_supervision(inputs[layout], settings) if layout in inputs else _of_sending(layout)
            yield from _of_protection(layout, layout in inputs, settings)
            yield from _of_signals(layout, matrix.source and matrix.source.assumed, config, settings)
    yield from _of_data_ids(matrix, settings)
    yield from _of_management(config, settings, matrix)


def span_text(field: Quantity) -> str:
    return "{:.10g} to {:.10g}".format(*field.span) if field.span else "no valid value"


def _of_interface(settings: CanConfig, real: bool) -> Iterator[Finding]:
    if settings.interface == SERVER and not is_loopback(settings.host):
        risk = f"{SERVER} gives the whole bus to anyone who can reach {settings.host}"
        yield error("can.host", f'{risk}; write host = "127.0.0.1"') if real else choice("can.host", risk)
    if settings.fd and settings.interface == "socketcand":
        yield warning("can.fd", "linux-can's socketcand drops frames of over 8 bytes; the server must carry them")


def _of_obedience(settings: CanConfig) -> Iterator[Finding]:
    used, read = used_frames(settings), set()
    replaced = used_frames(settings.model_copy(update={"unused_frames": frozenset()})).keys() ^ settings.ids.keys()
    for name, (frame, loss) in _SWITCHES.items():
        if name in settings.absent:
            yield choice("can.absent", f"without {name}, {loss}")
        elif name in settings.signals or frame in used:
            read.add(frame)
        elif frame in replaced:
            yield error(
                f"can.signals.{name}",
                f"is missing: the mapping replaces {MESSAGES[frame]}, and without {name} {loss}. "
                f'Map it, or list "{name}" in can.absent',
            )
        else:
            yield choice("can.unused_frames", f"without {MESSAGES[frame]}'s {name}, {loss}")
    if optional := " or ".join(sorted(read - settings.required)):
        yield choice("can.required", f"the unit can be lit although no {optional} frame has ever come")
    if settings.on_timeout == "hold":
        yield choice("can.on_timeout", "the unit stays lit when the ignition, the supply or the request goes missing")
    if settings.timeout_s > _USUAL.timeout_s:
        yield choice("can.timeout_s", f"a missing frame goes unnoticed for {settings.timeout_s:g} s")
    if settings.supply_min_v < _USUAL.supply_min_v:
        yield choice("can.supply_min_v", f"the unit stays lit down to {settings.supply_min_v:g} V")
    if settings.supply_max_v > _USUAL.supply_max_v:
        yield choice("can.supply_max_v", f"the unit stays lit up to {settings.supply_max_v:g} V")
    if (step := settings.e2e_max_counter_step) > _USUAL.e2e_max_counter_step:
        yield choice("can.e2e_max_counter_step", f"an E2E counter may jump by {step} unnoticed")
    if settings.sleep_after_s == "never":
        yield choice("can.sleep_after_s", "the unit keeps a parked vehicle's bus awake, which drains its battery")


def _of_supervision(source: Input, settings: CanConfig) -> Iterator[Finding]:
    message, name = source.layout.message, source.layout.message.name
    key, entry = f"can.messages.{name}", settings.messages.get(name, MessageConfig())
    perishable = ", ".join(sorted(PERISHABLE.intersection(source.layout.fields)))
    usual_s = max(_USUAL.timeout_s, MIN_TIMEOUT_CYCLES * message.cycle_ms / 1000)
    if source.timeout_s is None and perishable:
        yield choice(f"{key}.cycle_ms", f"the last {perishable} stays in force for ever if {name} stops")
    elif source.timeout_s is None:
        yield warning(key, f"{name} has no cycle time, so its loss goes unnoticed; give cycle_ms or timeout_s")
    elif perishable and entry.timeout_s and entry.timeout_s > usual_s:
        yield choice(f"{key}.timeout_s", f"the last {perishable} stays in force for {entry.timeout_s:g} s")
    elif not (message.cycle_ms or entry.timeout_s):
        missed = f"{name} has no cycle time, so it is missing after {source.timeout_s:g} s"
        yield warning(key, f"{missed}; if it comes less often, give cycle_ms")
    any_sender = message.extended and message.can_id & 0xFF == j1939.ANY_ADDRESS
    if any_sender and not message.j1939 and name not in settings.messages:
        exact = f"{name} is matched by its exact ID {message.id_text}"
        yield warning(key, f"{exact}; if 0xFE stands for any J1939 sender, set j1939 = true")


def _of_sending(layout: Layout) -> Iterator[Finding]:
    message, name = layout.message, layout.message.name
    if message.j1939 and message.can_id & 0xFF == j1939.ANY_ADDRESS:
        null = f"{name} would be sent from J1939's null address 0xFE"
        yield error(f"can.messages.{name}.id", f"{null}; write its ID with the unit's address as the last byte")
    for signal, why in message.unusable.items():
        yield error("can.dbc", f"{name} would be sent with 0 in {signal}, since {why}; correct that in the file")


def _of_protection(layout: Layout, received: bool, settings: CanConfig) -> Iterator[Finding]:
    message, name = layout.message, layout.message.name
    key, entry = f"can.e2e.{name}", settings.e2e.get(name)
    waived = entry is not None and entry.profile == "none"
    filled = 0
    for mask in (*(guard.header_mask for guard in layout.guards), *(f.signal.mask for f in layout.fields.values())):
        filled |= mask
    idle = [
        signal
        for signal in message.signals
        if (is_checksum(signal) or is_counter(signal)) and signal.fits(message.length) and not signal.mask & filled
    ]
    names = " and ".join(signal.name for signal in idle)
    bare = ", ".join(
        f.signal.name for f in layout.fields.values() if not any(g.covers(f.signal) for g in layout.guards)
    )
    mend = f'describe its AUTOSAR E2E here, or write {name} = "none" under [can.e2e]'
    if waived:
        yield choice(key, f"{name} is {'read' if received else 'sent'} without end-to-end protection")
    elif idle and not received and not layout.guards:
        yield error(key, f"{name} would be sent with {names} frozen, so a receiver may reject it; {mend}")
    elif any(map(is_checksum, idle)) and not received:
        yield error(key, f"{name} would be sent with {names} frozen, outside its E2E header; correct the offsets here")
    elif any(map(is_checksum, idle)) and not (layout.guards or message.protections):
        yield error(key, f"{names} of {name} would go unchecked, since the file declares no E2E; {mend}")
    elif bare and (layout.guards or message.protections):
        yield (choice if entry else warning)(key, f"{bare} of {name} lies outside the bytes that E2E covers")
    elif bare:
        yield warning(key, f"{name} is unprotected: the file declares no E2E for it. If it has any, describe it here")
    if message.secured:
        key, unchecked = f"can.messages.{name}.secoc", f"the SecOC authenticator of {name} is not checked"
        accepted = waived or settings.messages.get(name, MessageConfig()).secoc
        yield choice(key, unchecked) if accepted else error(key, f'{unchecked}; to accept that, write secoc = "none"')


def _of_signals(layout: Layout, assumed: str | None, config: Config, settings: CanConfig) -> Iterator[Finding]:
    for name, field in layout.fields.items():
        key, signal = f"can.signals.{name}", field.signal
        # A label that was understood as "not available" was read well enough.
        labels = [label for raw, label in signal.labels.items() if signal.wrapped(raw) not in signal.no_value]
        if assumed and not "".join(labels).isascii():
            guess = f"the file is not UTF-8, so the labels of {signal.name} could be misread"
            yield error("can.encoding", f'{guess}; name its code page, such as "cp1252" for {assumed} or "gbk"')
        if isinstance(field, Quantity):
            yield from _of_range(key, name, field, settings)
            yield from _of_labels(key, field, settings.signals[name].not_available is not None)
            if name == "cabin_c":
                yield from _of_cabin(key, field, config, settings)
        elif name in _SWITCHES:
            yield from _of_switch(key, field)


def _of_switch(key: str, field: Choice) -> Iterator[Finding]:
    meanings = {label for _, label in field.pairs}
    for way, labels in (("off", {"off"}), ("on", {"on", "accessory", "run"})):
        if meanings.isdisjoint(labels):
            never = f"no value of {field.signal.name} means {way}, so it can never switch the unit {way}"
            yield error(key, f"{never}; say in values which one does")


def _of_range(key: str, name: str, field: Quantity, settings: CanConfig) -> Iterator[Finding]:
    signal, span = field.signal, field.span
    mend = "give its true range = [lowest, highest]"
    low_v, high_v = settings.supply_min_v, settings.supply_max_v
    editors_default = signal.limits == (0, 1) and not settings.signals[name].range
    if field.limits_ignored:
        yield warning(key, f"the range of {signal.name} lies beyond what its bits can hold, so it is ignored")
    if span is None:
        yield error(key, f"{signal.name} can never be in the range of {name}; correct its factor, offset or range")
    elif name == "supply_v":
        unseen = [f"under supply_min_v ({low_v:g} V)"] * (span[0] >= low_v > 0)
        unseen += [f"over supply_max_v ({high_v:g} V)"] * (span[1] <= high_v)
        if unseen:
            reach = f"{signal.name} has the range {span_text(field)} V, so it cannot show a supply"
            yield error(key, f"{reach} {' or '.join(unseen)}; {mend}, or move that limit inside it")
    elif editors_default and span[1] - span[0] < 2 < abs(field.scale) * signal.raw_range[1]:
        yield error(key, f"{signal.name} has an editor's default range of 0 to 1; {mend}")


def _of_labels(key: str, field: Quantity, listed: bool) -> Iterator[Finding]:
    """`listed` says that the config has named the values that are not available."""
    signal = field.signal
    doubtful = {
        signal.wrapped(raw): f'{raw} "{label}" as {value:g}'
        for raw, label in sorted(signal.labels.items())
        if isinstance(value := field.from_raw(signal.wrapped(raw)), int | float)
        and (spoils_a_number(label) or not (listed or names_an_amount(label) or raw == 0))
    }
    taken = f"{signal.name}'s {', '.join([*doubtful.values()][:8])}"
    if doubtful and listed:
        yield choice(f"{key}.not_available", f"the unit takes {taken}")
    elif doubtful:
        known = sorted(signal.no_value)
        mend = f"write not_available = {sorted([*known, *doubtful])} if that is no value, or {known} if it is one"
        yield error(key, f"the unit would take {taken}; {mend}")


def _of_cabin(key: str, field: Quantity, config: Config, settings: CanConfig) -> Iterator[Finding]:
    """It stands in where the DMD's own sensor is blind, unless there is a thermometer on the board."""
    dmd, sensor = config.dmd, config.sensor
    if field.span is None or sensor.ambient_input is not None:
        return
    own_range = sensor.route == "tmp411" and not sensor.shared
    clamps = not own_range and (sensor.min_c is None or sensor.min_c >= dmd.min_array_c)
    no_heat = sensor.route == "controller" and field.span[1] < dmd.max_array_c
    no_cold = clamps and field.span[0] >= dmd.min_array_c
    if not (no_heat or no_cold):
        return
    use = "against neither heat nor cold" if no_heat and no_cold else f"only against {'cold' if no_heat else 'heat'}"
    text = (
        f"{field.signal.name} has the range {span_text(field)} °C, so it protects {use}: "
        f"the DMD is rated from {dmd.min_array_c:g} to {dmd.max_array_c:g} °C"
    )
    if settings.accept_cabin_range:
        yield choice("can.accept_cabin_range", text)
    elif config.board.kind == "linux":
        yield error(key, f"{text}. Set sensor.ambient_input, or accept that with can.accept_cabin_range = true")
    else:
        yield warning(key, text)


def _of_data_ids(matrix: Matrix, settings: CanConfig) -> Iterator[Finding]:
    """A maker's data IDs are not the integrator's to change, but a built-in frame's is."""
    keys = _id_keys(settings)
    for one, other in combinations(matrix.layouts, 2):
        if {guard.profile for guard in one.guards} & {guard.profile for guard in other.guards}:
            first, second = one.message.name, other.message.name
            same = f"{first} and {second} have the same E2E data ID, so the protection cannot tell them apart"
            if key := keys.get(second) or keys.get(first):
                yield error(key, f"{same}; choose a CAN ID with other low 16 bits, which are the data ID")
            else:
                yield warning(f"can.e2e.{second}", same)


def _id_keys(settings: CanConfig) -> dict[str, str]:
    return {MESSAGES[frame]: f"can.{frame}_id" for frame in used_frames(settings)}


def _of_management(config: Config, settings: CanConfig, matrix: Matrix) -> Iterator[Finding]:
    """A maker's message that we only read may well be a management frame, so it is left out."""
    ranges = [(each, "your file") for each in matrix.source.description.management_ids] if matrix.source else []
    if nm := settings.nm:
        ranges.insert(0, (range(nm.first_id, nm.last_id + 1), "[can.nm]"))
    keys = {each.message.name: f"can.messages.{each.message.name}.id" for each in matrix.sent} | _id_keys(settings)
    ours = [(keys[m.name], m.can_id, m.extended) for m in (each.message for each in matrix.layouts) if m.name in keys]
    ours += [
        (f"uds.{key}", getattr(config.uds, key), config.uds.extended_ids)
        for key in ("request_id", "reply_id", "functional_id")
    ]
    for key, can_id, extended in ours:
        for ids, origin in ranges:
            if can_id in ids and extended == (ids[-1] > 0x7FF):
                yield error(
                    key,
                    f"{id_text(can_id, extended)} lies in the network management range of {origin}, "
                    f"{id_text(ids[0], extended)} to {id_text(ids[-1], extended)}, "
                    "so its frames would keep the bus awake; choose an ID outside it",
                )
                break
