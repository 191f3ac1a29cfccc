"""The other end of the bus. It knows only cantools, the exported DBC and autosar-e2e."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager, contextmanager

import cantools
from e2e import p11

from ecu.config.can import CanConfig
from ecu.config.reference import reference_config
from ecu.core.hub import Hub
from ecu.core.store import Store
from ecu.links.can.bus import Bus
from ecu.links.can.link import VehicleLink
from ecu.links.can.matrix import export_dbc
from ecu.links.frames import Frame
from ecu.model.values import Snapshot

DATABASE = cantools.database.load_string(export_dbc(CanConfig()), "dbc")


def protected(message, counter, /, **signals):
    start = {signal.name: 0 if signal.initial is None else signal.initial for signal in message.signals}
    data = bytearray(message.encode(start | signals | {"counter": counter % 15}, strict=False))
    p11.e2e_p11_protect(data, message.dbc.attributes["E2EDataId"].value, increment_counter=False)
    return Frame(message.frame_id, bytes(data), message.is_extended_frame)


def decoded(message, data):
    assert p11.e2e_p11_check(bytearray(data), message.dbc.attributes["E2EDataId"].value)
    return {name: getattr(value, "name", value) for name, value in message.decode(bytes(data)).items()}


class Bench(Bus):
    """A vehicle link on virtual time, with a hub that no control loop drives."""

    def __init__(self, config):
        super().__init__(config.can)
        self.up = True
        self.hub = Hub(config, Store(None))
        self.sent = []
        self._counters = Counter()

    def send(self, frame, *, newest_wins=False):
        assert newest_wins
        self.sent.append((self._loop.time(), frame))
        return True

    def deliver(self, frame):
        for receive in self.receivers(frame.can_id, frame.extended):
            receive(frame)  # unguarded, so that an exception fails the test

    def frame(self, name, **signals):
        self._counters[name] += 1
        return protected(DATABASE.get_message_by_name(name), self._counters[name], **signals)

    async def feed(self, seconds, request=None, vehicle=None):
        for _ in range(round(seconds * 10)):
            for name, signals in (("ProjectorRequest", request), ("VehicleState", vehicle)):
                if signals is not None:
                    self.deliver(self.frame(name, **signals))
            await asyncio.sleep(0.1)

    async def repeat(self, seconds, can_id, data):
        for _ in range(round(seconds * 10)):
            self.deliver(Frame(can_id, bytes.fromhex(data), can_id > 0x7FF))
            await asyncio.sleep(0.1)

    def heard(self, name):
        message = DATABASE.get_message_by_name(name)
        return [decoded(message, frame.data) for _, frame in self.sent if frame.can_id == message.frame_id]

    @property
    def request(self):
        return self.hub.requests.resolve()

    @property
    def faults(self):
        self.hub.publish(Snapshot())
        return self.hub.snapshot.faults


def own_file(tmp_path, text, signals, name="vehicle.dbc", encoding="utf-8", **can):
    """The [can] table for a maker's file with this text."""
    (tmp_path / name).write_text(text, encoding)
    return {"dbc": tmp_path / name, "signals": signals, **can}


@asynccontextmanager
async def bench(power=True, up=True, uds=None, in_vehicle=False, **can):
    """Only `in_vehicle` has the defaults, by which both frames are required and the bus sleeps."""
    if not in_vehicle:
        can = {"required": []} | ({} if "nm" in can else {"sleep_after_s": "never"}) | can
    rig = Bench(reference_config(can=can, uds=uds or {}, startup={"power": power}))
    rig.up = up
    task = asyncio.create_task(VehicleLink(rig.hub, rig).run())
    await asyncio.sleep(0.05)  # between the link's deadlines
    try:
        yield rig
    finally:
        assert task.cancel(), task.exception()
        await asyncio.wait([task])


@contextmanager
def collecting(bus, can_id, extended=False):
    frames = []
    with bus.listening(can_id, extended, frames.append):
        yield frames


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)
