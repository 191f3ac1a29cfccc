"""Frames to values and back. A value is a number, a value table's label, or None for "not available".

cantools packs the bits. It decodes values that are out of range without a word, and refuses to encode them or NaN, so
ranges are handled here: a sent value saturates, and a received one outside its range is not available.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from cantools.database import DecodeError, Message, Signal

from dbc.e2e import Profile11

Value = float | str | None

_NO_VALUE = re.compile(
    r"(signal|sensor|value|data)?"
    r"(notavailable|unavailable|sna|snv|na|invalid|notvalid|error|fault|failure|unknown|undefined|init|norequest"
    r"|reserved|notused|unused)(value|indicator|\d*)"
)


def plain(label: object) -> str:
    """A label without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", str(label).casefold())


def labels(signal: Signal) -> dict[int, str]:
    return {raw: str(label) for raw, label in (signal.choices or {}).items()}


def means_no_value(label: str) -> bool:
    return _NO_VALUE.fullmatch(plain(label)) is not None


def raw_range(signal: Signal) -> tuple[float, float]:
    if signal.is_float:
        largest = 65504.0 if signal.length == 16 else 3.4e38
        return -largest, largest
    count = 1 << signal.length
    return (-count // 2, count // 2 - 1) if signal.is_signed else (0, count - 1)


def _raws_without_value(signal: Signal) -> list[int]:
    """The one to send comes first. A table may name -128 as 128, so raws are wrapped into the signal's range."""
    low, _ = raw_range(signal)
    named = sorted(
        (re.search("avail|na$|snv", plain(label)) is None, -raw)
        for raw, label in labels(signal).items()
        if means_no_value(label)
    )
    return [-raw if signal.is_float else int((-raw - int(low)) % (1 << signal.length) + int(low)) for _, raw in named]


def _raw_for_none(signal: Signal) -> float:
    """Without a named one: NaN, all ones, or the most negative number."""
    low, high = raw_range(signal)
    unnamed = math.nan if signal.is_float else low if signal.is_signed else high
    return next(iter(_raws_without_value(signal)), unnamed)


class Quantity:
    """A signal as a number: its physical value x `factor` + `offset`, valid from `low` to `high`."""

    def __init__(
        self, signal: Signal, factor: float = 1, offset: float = 0, low: float = -math.inf, high: float = math.inf
    ) -> None:
        self.signal = signal
        self._scale = signal.scale * factor
        self._offset = signal.offset * factor + offset
        self._bounds = low, high
        self._without_value = set(_raws_without_value(signal))
        self._none = _raw_for_none(signal)
        self._lowest, self._highest = raw_range(signal)
        if signal.minimum is not None and signal.maximum is not None and signal.minimum < signal.maximum:
            ends = [self._whole((end - signal.offset) / signal.scale) for end in (signal.minimum, signal.maximum)]
            if min(ends) <= self._highest and max(ends) >= self._lowest:  # some files declare a range out of reach
                self._lowest, self._highest = max(self._lowest, min(ends)), min(self._highest, max(ends))
        while self._highest in self._without_value:
            self._highest -= 1
        while self._lowest in self._without_value:
            self._lowest += 1

    def _whole(self, raw: float) -> float:
        return raw if self.signal.is_float or math.isinf(raw) else round(raw)

    def to_raw(self, value: Value) -> float:
        if not isinstance(value, int | float) or math.isnan(value):
            return self._none
        return min(max(self._whole((value - self._offset) / self._scale), self._lowest), self._highest)

    def from_raw(self, raw: float) -> Value:
        if raw in self._without_value or not self._lowest <= raw <= self._highest:
            return None
        value = round(raw * self._scale + self._offset, 9)
        bounded = min(max(value, self._bounds[0]), self._bounds[1])
        # 255 steps of 0.3922 % end a hair above 100 %.
        return bounded if abs(bounded - value) <= (0 if self.signal.is_float else abs(self._scale) / 2) else None


class Choice:
    """A signal as a label. Several raws may share a label, and several labels a raw."""

    def __init__(self, signal: Signal, pairs: list[tuple[int, str]]) -> None:
        self.signal = signal
        self._labels: dict[float, str] = dict(pairs)
        self._raws: dict[Value, int] = {label: raw for raw, label in pairs}
        self._none = _raw_for_none(signal)

    def to_raw(self, value: Value) -> float:
        return self._raws.get(value, self._none)

    def from_raw(self, raw: float) -> Value:
        return self._labels.get(raw)


@dataclass(slots=True)
class Layout:
    """A message, and those of its signals that we use, under our names. Most frames repeat the one before."""

    message: Message
    fields: Mapping[str, Quantity | Choice]
    protection: Profile11 | None
    _encoded: tuple[Mapping[str, Value], bytes] | None = None
    _decoded: tuple[bytes, Mapping[str, Value]] | None = None

    def encode(self, values: Mapping[str, Value], counter: int) -> bytes:
        """A field without a value is not available. A signal that is no field has its start value."""
        if self._encoded is None or values != self._encoded[0]:
            raws = {signal.name: start_value(signal) for signal in self.message.signals}
            for name, field in self.fields.items():
                raws[field.signal.name] = field.to_raw(values.get(name))
            self._encoded = dict(values), self.message.encode(raws, scaling=False, strict=False)
        data = self._encoded[1]
        return self.protection.protect(data, counter) if self.protection else data

    def decode(self, data: bytes) -> Mapping[str, Value]:
        """The fields that this frame carries: all, unless it is multiplexed. Protection is a Receiver's job."""
        payload = self.protection.payload(data) if self.protection else data
        if self._decoded is None or payload != self._decoded[0]:
            self._decoded = payload, self._decode(data)
        return self._decoded[1]

    def _decode(self, data: bytes) -> dict[str, Value]:
        try:
            raws = cast(dict[str, float], self.message.decode_simple(data, decode_choices=False, scaling=False))
        except DecodeError:  # a multiplexer value that the file does not know
            return {}
        return {
            name: field.from_raw(raws[field.signal.name])
            for name, field in self.fields.items()
            if field.signal.name in raws
        }


def start_value(signal: Signal) -> float:
    if not signal.raw_initial or signal.is_float:
        return signal.raw_initial or 0
    low = int(raw_range(signal)[0])
    return (int(signal.raw_initial) - low) % (1 << signal.length) + low
