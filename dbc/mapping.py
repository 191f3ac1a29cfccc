"""Lets a signal of someone else's DBC stand in for one of ours, or says why it cannot."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from cantools.database import Database, Message, Signal

from dbc.codec import Choice, Layout, Quantity, labels, means_no_value, plain, raw_range
from dbc.database import DbcError

NOT_AVAILABLE = "not_available"

_SPELLINGS = {  # in lower case, without spaces and brackets
    "degC": {"degc", "°c", "ºc", "℃", "c", "celsius", "degreec", "degreesc", "degcelsius", "deg_c", "gradc"},
    "W": {"w", "watt", "watts"},
    "V": {"v", "volt", "volts"},
    "lx": {"lx", "lux"},
    "%": {"%", "percent", "pct", "perc"},
}


def hint(name: str, known: Iterable[str]) -> str:
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower()[:100], by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]}?" if close else ""


def find(database: Database, name: str) -> tuple[Message, Signal]:
    """`name` is Message.Signal, or a signal's name that only one message has."""
    everything = {
        f"{message.name}.{signal.name}": (message, signal)
        for message in database.messages
        for signal in message.signals
    }
    found = [path for path, (_, signal) in everything.items() if name in (path, signal.name)]
    if len(found) > 1:
        raise DbcError(f"{name} is in several messages; write {' or '.join(found[:5])}")
    if not found:
        known = everything if "." in name else [signal.name for _, signal in everything.values()]
        raise DbcError(f"the DBC has no signal {name!r}{hint(name, known)}")
    return everything[found[0]]


def bind(
    ours: Signal,
    theirs: Signal,
    *,
    sent: bool,
    factor: float | None = None,
    offset: float = 0,
    values: Mapping[str, str | int] | None = None,
) -> Quantity | Choice:
    """`values` translates in the direction of travel: ours to theirs if `sent`, otherwise theirs to ours."""
    table = {label: raw for raw, label in labels(ours).items() if label != NOT_AVAILABLE}
    if table:
        if factor is not None or offset:
            raise DbcError(f"{ours.name} is a value table, so it takes values and no factor or offset")
        return Choice(theirs, (_sent_pairs if sent else _received_pairs)(table, theirs, values or {}))
    if values:
        raise DbcError(f"{ours.name} is a number, so it takes factor and offset and no values")
    if theirs.scale == 0:
        raise DbcError(f"{theirs.name} has a scale of 0")
    unit = "".join((theirs.unit or "").lower().split()).strip("[]()")
    if factor is None and ours.unit and unit not in {"", "-", *_SPELLINGS[ours.unit]}:
        raise DbcError(f"{theirs.name} is in {theirs.unit!r} and {ours.name} in {ours.unit!r}; give a factor")
    if ours.name == "dtc" and theirs.length < ours.length:
        raise DbcError(f"{theirs.name} has {theirs.length} bits and a trouble code needs {ours.length}")
    assert ours.minimum is not None and ours.maximum is not None
    return Quantity(theirs, factor or 1, offset, ours.minimum, ours.maximum)


def _received_pairs(table: Mapping[str, int], theirs: Signal, values: Mapping[str, str | int]) -> list[tuple[int, str]]:
    """Every value of theirs must be accounted for: one that was overlooked could be the crank."""
    named = labels(theirs)
    if not named and not values:
        return _same_numbers(table, theirs)
    ours = {plain(label): label for label in table}
    meaning = {raw: ours[plain(label)] for raw, label in named.items() if plain(label) in ours}
    meaning |= {raw: NOT_AVAILABLE for raw, label in named.items() if means_no_value(label)}
    for source, target in values.items():
        meaning |= dict.fromkeys(_raws(theirs, source), _our_label(table, target))
    if left := [label for raw, label in sorted(named.items()) if raw not in meaning]:
        choices = ", ".join([*table, NOT_AVAILABLE])
        raise DbcError(f"say in values what {theirs.name}'s {', '.join(left[:16])} mean: one of {choices}")
    return [(raw, label) for raw, label in meaning.items() if label != NOT_AVAILABLE]


def _sent_pairs(table: Mapping[str, int], theirs: Signal, values: Mapping[str, str | int]) -> list[tuple[int, str]]:
    if not labels(theirs) and not values:
        return _same_numbers(table, theirs)
    named = {plain(label): raw for raw, label in labels(theirs).items()}
    raws = {label: named[plain(label)] for label in table if plain(label) in named}
    raws |= {_our_label(table, source): _raws(theirs, target)[0] for source, target in values.items()}
    if left := [label for label in table if label not in raws]:
        raise DbcError(f"say in values what {theirs.name} is to show for {', '.join(left)}")
    return [(_fitting(theirs, raw), label) for label, raw in raws.items()]


def _same_numbers(table: Mapping[str, int], theirs: Signal) -> list[tuple[int, str]]:
    if len(table) > 2:
        raise DbcError(f"{theirs.name} has no value table; say in values which numbers mean {', '.join(table)}")
    return [(_fitting(theirs, raw), label) for label, raw in table.items()]  # a flag: 0 is off and 1 is on


def _our_label(table: Mapping[str, int], word: str | int) -> str:
    for label in [*table, NOT_AVAILABLE]:
        if plain(label) == plain(word):
            return label
    raise DbcError(f"values: {word!r} is none of {', '.join([*table, NOT_AVAILABLE])}")


def _raws(signal: Signal, word: str | int) -> list[int]:
    """By label, or else by number."""
    named = labels(signal)
    if isinstance(word, str):
        for same in (str, plain):
            if raws := [raw for raw, label in named.items() if same(label) == same(word)]:
                return raws
    try:
        number = int(str(word), 0)
    except ValueError:
        raise DbcError(f"values: {signal.name} has no value {word!r}{hint(str(word), named.values())}") from None
    return [_fitting(signal, number)]


def _fitting(signal: Signal, raw: int) -> int:
    low, high = raw_range(signal)
    if not low <= raw <= high:
        raise DbcError(f"values: {raw} does not fit the {signal.length} bits of {signal.name}")
    return raw


def check(layout: Layout, *, sent: bool) -> None:
    """Refuse a message that cannot be packed or unpacked as mapped."""
    message = layout.message
    if message.length not in (*range(1, 9), 12, 16, 20, 24, 32, 48, 64):
        raise DbcError(f"{message.name} has {message.length} bytes, which is not the length of a CAN frame")
    try:
        message.refresh(strict=True)
    except Exception as error:
        raise DbcError(f"{message.name} is malformed: {error}") from None
    if sent and message.is_multiplexed():
        raise DbcError(f"{message.name} is multiplexed; such a message can be received but not sent")
    if sent and (message.cycle_time or 0) < 10:
        raise DbcError(f"{message.name} needs a GenMsgCycleTime of at least 10 ms to be sent")
    header = layout.protection.bits if layout.protection else []
    if len(set(header)) < len(header) or max(header, default=0) >= 8 * message.length:
        raise DbcError(f"the E2E offsets of {message.name} overlap or lie outside its {message.length} bytes")
    for field in layout.fields.values():
        if _bits(field.signal) & set(header):
            raise DbcError(f"{message.name}.{field.signal.name} lies where the E2E CRC or counter goes")


def _bits(signal: Signal) -> set[int]:
    if signal.byte_order == "little_endian":
        return set(range(signal.start, signal.start + signal.length))
    first = signal.start ^ 7  # big-endian signals are contiguous when each byte counts from its top bit
    return {bit ^ 7 for bit in range(first, first + signal.length)}
