"""Lets a signal of someone else's file stand in for one of ours, or says why it cannot."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import combinations

from dbc.codec import Choice, Field, Layout, Quantity, selectors
from dbc.labels import means_no_value, names_a_high_amount, plain, spoils_a_number
from dbc.model import DbcError, Message, Signal

NOT_AVAILABLE = "not_available"
FRAME_LENGTHS = (*range(1, 9), 12, 16, 20, 24, 32, 48, 64)

_SPELLINGS = {  # in lower case, without spaces, underscores, full stops and brackets
    "degC": r"(°|º|˚|deg|degree|degrees|degre|grad)?(c|cel|celsi|celsius)|℃",
    "W": r"w|watts?",
    "V": r"v|vdc|volts?|voltage",
    "lx": r"lx|lux",
    "%": r"%|％|percent|percentage|pct|perc|prozent",
    "km": r"km|kms|kilomet(er|re)s?",
    "km/h": r"km/?hr?|km?ph|kilomet(er|re)s?(per|/)h(our)?",
}
_NO_UNIT = r"-*|none|nounit|n/a"
_SPECIAL_CODES = 6  # makers and J1939 keep the highest raw values for things other than a measurement


def hint(name: str, known: Iterable[str]) -> str:
    by_lower = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower()[:100], by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]}?" if close else ""


def find(messages: Sequence[Message], name: str) -> tuple[Message, Signal]:
    """`name` is Message.Signal, or a signal's name that only one message has."""
    found = [
        (message, signal)
        for message in messages
        for signal in message.signals
        if name in (signal.name, f"{message.name}.{signal.name}")
    ]
    paths = [f"{message.name}.{signal.name}" for message, signal in found]
    slips = {f"{message.name}.{each}": why for message in messages for each, why in message.unusable.items()}
    paths += [path for path in slips if name in (path, path.partition(".")[2])]
    if len(set(paths)) > 1:
        raise DbcError(f"{name} is in several messages; write {' or '.join([*dict.fromkeys(paths)][:5])}")
    if not paths:
        known = [f"{message.name}.{signal.name}" for message in messages for signal in message.signals]
        known = known if "." in name else [path.partition(".")[2] for path in known]
        raise DbcError(f"the DBC has no signal {name!r}{hint(name, known)}")
    if not found:
        raise DbcError(f"{paths[0]} cannot be used: {slips[paths[0]]}")
    message, signal = found[0]
    if len(ids := {each.id_text: each.bus for each, _ in found}) > 1:
        places = ", ".join(f"{text} on {bus}" if bus else text for text, bus in [*ids.items()][:5])
        raise DbcError(f"{message.name} has several IDs ({places}); choose one with can.messages.{message.name}.id")
    if len({(each.start, each.length, each.scale, each.offset) for _, each in found}) > 1:
        raise DbcError(f"{message.name} has several different signals named {signal.name}")
    for each in (signal, *(selector for selector, _ in selectors(signal))):
        if not each.fits(message.length):
            raise DbcError(f"{each.name} does not fit the {message.length} bytes of {message.name}")
    return message, signal


def with_no_value(ours: Signal, theirs: Signal, given: Sequence[str | int] | None, *, measured: bool) -> Signal:
    """`theirs` with every raw value that means "not available": those given, or else those that the file marks.

    On a measurement, any label on one of the highest raw values counts, unless it names a high amount.
    """
    if given is not None:
        raws = [raw for word in given for raw in _raws(theirs, word, "not_available")]
        return replace(theirs, no_value=tuple(dict.fromkeys(raws)))
    special = theirs.raw_range[1] - _SPECIAL_CODES if measured and theirs.length >= 8 else float("inf")

    def marks(raw: int, label: str) -> bool:
        if _table(ours):
            return means_no_value(label)
        return spoils_a_number(label) or (raw > special and not names_a_high_amount(label))

    named = sorted(  # "not available" is a better thing to send than "error"
        (re.search("avail|na$|snv|nodata", plain(label)) is None, -raw)
        for raw, label in theirs.labels.items()
        if marks(raw, label)
    )
    raws = [*theirs.no_value, *(-raw for _, raw in named)]
    return replace(theirs, no_value=tuple(dict.fromkeys(map(theirs.wrapped, raws))))


def bind(
    ours: Signal,
    theirs: Signal,
    *,
    sent: bool,
    factor: float | None = None,
    offset: float = 0,
    values: Mapping[str, str | int] | None = None,
) -> Field:
    """`values` translates in the direction of travel: ours to theirs if `sent`, otherwise theirs to ours."""
    if table := _table(ours):
        if factor is not None or offset:
            raise DbcError(f"{ours.name} is a value table, so it takes values and no factor or offset")
        return (_sent_choice if sent else _received_choice)(table, theirs, values or {})
    if values:
        raise DbcError(f"{ours.name} is a number, so it takes factor, offset, range and not_available, and no values")
    if theirs.scale * (factor or 1) == 0:
        raise DbcError(f"{theirs.name} has a scale of 0")
    unit = re.sub(r"[\s_.\[\]()]", "", theirs.unit.lower()).removeprefix("unit")
    if factor is None and ours.unit and not re.fullmatch(f"{_NO_UNIT}|{_SPELLINGS[ours.unit]}", unit):
        raise DbcError(f"{theirs.name} is in {theirs.unit!r} and {ours.name} in {ours.unit!r}; give a factor")
    if ours.name == "dtc" and theirs.length < ours.length:
        raise DbcError(f"{theirs.name} has {theirs.length} bits and a trouble code needs {ours.length}")
    assert ours.limits
    return Quantity(theirs, factor or 1, offset, *ours.limits)


def _table(ours: Signal) -> dict[str, int]:
    return {label: raw for raw, label in ours.labels.items() if label != NOT_AVAILABLE}


def _received_choice(table: Mapping[str, int], theirs: Signal, values: Mapping[str, str | int]) -> Choice:
    """Every value of theirs must be accounted for: one that was overlooked could be the crank."""
    if not theirs.labels and not values:
        return Choice(theirs, _same_numbers(table, theirs))
    named = _labels(theirs)
    ours = {plain(label): label for label in table}
    meaning = {raw: ours[plain(label)] for raw, label in named.items() if plain(label) in ours}
    meaning |= dict.fromkeys(theirs.no_value, NOT_AVAILABLE)
    for source, target in values.items():
        meaning |= dict.fromkeys(_raws(theirs, source), _our_label(table, target))
    if left := [label for raw, label in sorted(named.items()) if raw not in meaning]:
        choices = ", ".join([*table, NOT_AVAILABLE])
        raise DbcError(f"say in values what {theirs.name}'s {', '.join(left[:16])} mean: one of {choices}")
    theirs = replace(theirs, no_value=tuple(raw for raw, label in meaning.items() if label == NOT_AVAILABLE))
    return Choice(theirs, [(raw, label) for raw, label in meaning.items() if label != NOT_AVAILABLE])


def _sent_choice(table: Mapping[str, int], theirs: Signal, values: Mapping[str, str | int]) -> Choice:
    if not theirs.labels and not values:
        return Choice(theirs, _same_numbers(table, theirs))
    named = {plain(label): raw for raw, label in _labels(theirs).items()}
    raws = {label: named[plain(label)] for label in table if plain(label) in named}
    raws |= {_our_label(table, source): _raws(theirs, target)[0] for source, target in values.items()}
    if left := [label for label in table if label not in raws]:
        raise DbcError(f"say in values what {theirs.name} is to show for {', '.join(left)}")
    return Choice(theirs, [(_fitting(theirs, raw), label) for label, raw in raws.items()])


def _labels(signal: Signal) -> dict[int, str]:
    """By the raw values that frames give. A table may name a signed -1 by its bits."""
    return {
        signal.wrapped(raw) if 0 <= raw < 1 << signal.length else raw: label for raw, label in signal.labels.items()
    }


def _same_numbers(table: Mapping[str, int], theirs: Signal) -> list[tuple[int, str]]:
    """A flag: 0 is off and 1 is on."""
    if len(table) > 2:
        raise DbcError(f"{theirs.name} has no value table; say in values which numbers mean {', '.join(table)}")
    return [(_fitting(theirs, raw), label) for label, raw in table.items() if raw not in theirs.no_value]


def _our_label(table: Mapping[str, int], word: str | int) -> str:
    for label in [*table, NOT_AVAILABLE]:
        if plain(label) == plain(word):
            return label
    raise DbcError(f"values: {word!r} is none of {', '.join([*table, NOT_AVAILABLE])}")


def _raws(signal: Signal, word: str | int, key: str = "values") -> list[int]:
    """By label, or else by number."""
    named = _labels(signal)
    if isinstance(word, str):
        for same in (str, plain):
            if raws := [raw for raw, label in named.items() if same(label) == same(word)]:
                return raws
    try:
        number = int(str(word), 0)
    except ValueError:
        raise DbcError(f"{key}: {signal.name} has no value {word!r}{hint(str(word), named.values())}") from None
    return [_fitting(signal, number, key)]


def _fitting(signal: Signal, raw: int, key: str = "values") -> int:
    low, high = signal.raw_range
    if not low <= raw <= max(high, (1 << signal.length) - 1):
        raise DbcError(f"{key}: {raw} does not fit the {signal.length} bits of {signal.name}")
    return signal.wrapped(raw)


def check(layout: Layout, *, sent: bool) -> None:
    """Refuse a message that cannot be packed or unpacked as mapped. Signals that we do not use may overlap."""
    message, name = layout.message, layout.message.name
    signals = [field.signal for field in layout.fields.values()]
    if message.length not in FRAME_LENGTHS:
        raise DbcError(f"{name} has {message.length} bytes, which no CAN frame has; see can.messages.{name}.length")
    if message.can_id >> (29 if message.extended else 11):
        raise DbcError(f"{name}'s ID {message.id_text} has too many bits; see can.messages.{name}.id")
    for signal in signals:
        if any(signal.mask & guard.header_mask for guard in layout.guards):
            mend = f'give the right offsets in can.e2e.{name}, or set it to "none"'
            raise DbcError(f"{name}.{signal.name} lies where the E2E CRC or counter goes; {mend}")
    if not sent:
        return
    if any(signal.selector for signal in message.signals):
        raise DbcError(f"{name} is multiplexed; such a message can be received but not sent")
    if message.secured:
        raise DbcError(f"{name} needs a SecOC authenticator; such a message can be received but not sent")
    if message.cycle_ms < 10:
        raise DbcError(f"{name} needs a GenMsgCycleTime or can.messages.{name}.cycle_ms of at least 10 ms to be sent")
    for one, other in combinations(signals, 2):
        if one.name == other.name:
            raise DbcError(f"{one.name} already carries another of our signals")
        if one.mask & other.mask:
            raise DbcError(f"{one.name} and {other.name} overlap, so only one of them can be sent")
