"""What the unit's frames say."""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

from dbc.codec import Layout, Value
from ecu.links.frames import Frame
from ecu.model.faults import Fault, Reaction
from ecu.model.values import Snapshot

_BY_STRENGTH = list(Reaction)
_AS_THEY_ARE = ("incident_w", "limit_w", "array_temp_c", "diode_temp_c", "sensor_temp_c", "fan_pct")


class _Codes(NamedTuple):
    """The failing codes that the vehicle may see, and whose turn it is."""

    fault_count: int
    fault_index: int
    dtc: int


def _reaction(snapshot: Snapshot) -> str:
    strongest = max((fault.reaction for fault in snapshot.faults), key=_BY_STRENGTH.index, default=None)
    return strongest.name.lower() if strongest else "none"


_FROM_SNAPSHOT: dict[str, Callable[[Snapshot], Value]] = {
    "state": attrgetter("state.label"),
    "brightness_pct": attrgetter("request.brightness_pct"),
    "limited_by": attrgetter("limited_by.label"),
    "requested_by": attrgetter("request.source"),
    "inhibited": lambda now: "no" if now.request.inhibit is None else "yes",
    "reaction": _reaction,
    **{name: attrgetter(name) for name in _AS_THEY_ARE},
}
SIGNALS = frozenset({*_FROM_SNAPSHOT, *_Codes._fields})


class Output:
    """One message that we send."""

    def __init__(self, layout: Layout, dtcs: Mapping[Fault, int]) -> None:
        self.layout = layout
        self.turn = 0  # counts its frames, for the E2E counter and for the trouble code to show
        self._dtcs = dtcs
        self._getters = {name: _FROM_SNAPSHOT[name] for name in layout.fields if name in _FROM_SNAPSHOT}

    def frame(self, snapshot: Snapshot) -> Frame:
        message = self.layout.message
        values = {name: get(snapshot) for name, get in self._getters.items()}
        if len(values) < len(self.layout.fields):
            failing = sorted(self._dtcs[fault] for fault in snapshot.faults if fault in self._dtcs)
            index = self.turn % (len(failing) or 1)
            values |= _Codes(len(failing), index, failing[index] if failing else 0)._asdict()
        data = self.layout.encode(values, self.turn)
        return Frame(message.can_id, data, message.extended, message.fd or message.length > 8, message.bitrate_switch)
