"""UDS: any requests to the real catalogue on a simulated unit, locked and unlocked."""

import asyncio
import atexit
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from diagnostics.application import Catalogue
from diagnostics.codes import Nrc, Session
from diagnostics.isotp import Settings, Transport
from ecu.config import Config
from ecu.config.reference import reference_config
from ecu.config.uds import DEMO_SECRET
from ecu.control.requests import Overrides
from ecu.core.hub import Hub
from ecu.links.frames import Frame
from ecu.links.uds import UdsLink
from ecu.links.uds.keys import load_scheme
from ecu.links.uds.numbering import Numbering
from ecu.links.uds.unit import ATTEMPTS_KEY
from ecu.model.faults import Fault
from ecu.model.values import Source, State
from ecu.sim.virtual_time import VirtualTimeLoop
from tests.fuzz.harness import Feed, chunk, run, unit

_FOLDER = TemporaryDirectory(prefix="fuzz-uds-")
_SECRET_FILE = Path(_FOLDER.name, "secret")
_SECRET_FILE.write_bytes(DEMO_SECRET)
_MAKER = {
    "flash_level": 0x11,
    "dids": {"state": "hidden", "session": 0x0100, "fingerprint": {"length": 2}, "new": {"number": 1, "hex": "01"}},
    "routines": {"check_preconditions": 0x0203, "unpark": "hidden"},
    "codes": {"can_bus_off": 0x000001},
}
_CONFIGS = [  # on CAN FD, since ISO-TP has a target of its own and frames cost time
    reference_config(part, startup={"power": True}, can={"fd": True}, uds={"secret_file": _SECRET_FILE, "maker": maker})
    for part, maker in (("dlpc431", {}), ("dlpc3470", {}), ("dlpc1438", {}), ("dlpc3479", _MAKER))
]
_CONVERSATIONS_PER_UNIT = 100
_GUARDED_KEYS = ("uds.vin", "calibration", "uds.fingerprint", "uds.application_fingerprint")
_PHYSICAL, _FUNCTIONAL, _UNLOCK, _WAIT, _FAULT = range(5)
_WAITS_S, _MOST_S = (5.1, *(0.1, 0.1, 0.3) * 10), 8.0  # simulated time is what an input costs
_SUPPRESSIBLE = {0x10, 0x11, 0x19, 0x27, 0x28, 0x31, 0x3E, 0x85}
_NOT_TO_FUNCTIONAL = {0x11, 0x12, 0x31, 0x7E, 0x7F}
_GUARDED = {0x2E, 0x2F, 0x34, 0x36, 0x37}


def _asks(*requests: str) -> bytes:
    return b"".join(bytes([_PHYSICAL]) + chunk(bytes.fromhex(request)) for request in requests)


_EXTENDED, _PROGRAMMING, _SESSION_ENDS = bytes([_UNLOCK, 0]), bytes([_UNLOCK, 1]), bytes([_WAIT, 0])
_WRITES = _asks("2E F190" + "31" * 17, "2E 0140 2710 2AF8 2328", "2E 0111 1388", "2F 0110 03 00", "31 01 0202")
_DOWNLOAD = ("34 00 11 00 04", "36 01 01020304", "37")
SEEDS = [
    b"\0" + _asks("22 0101 F186 0125", "22 0124 0140 0121", "19 0A", "19 14", "11 01"),
    bytes([0, _FAULT, 0]) + _asks("19 02 FF", "19 03", "19 04 C07388 FF", "19 06 C07388 01", "14 FFFFFF"),
    b"\0" + _asks("10 03", "27 01", "27 02" + "00" * 32, "28 01 01", "85 02", "3E 80") + _WRITES,
    b"\0" + _EXTENDED + _WRITES + _asks("31 03 0202", "31 01 0203", "2F 0111 02", "2F 0112 01", "10 81"),
    b"\0" + _EXTENDED + _asks("31 01 0200", "31 01 0201 06", "31 01 0210 00" + b'{"freeze":true}'.hex()),
    b"\1" + _PROGRAMMING + _asks("34 00 14 10000000 02", "36 01 7B7D", "36 01 7B7D", "37", "31 01 0213 02"),
    b"\1" + _PROGRAMMING + _asks(*_DOWNLOAD, "31 01 FF01" + "00" * 32, "31 03 FF01"),
    b"\2" + _EXTENDED + _asks("31 01 0215 00" + b'{"frames":3}'.hex(), "31 02 0215"),
    b"\3" + _PROGRAMMING + _asks("31 01 0203", "2E F15A 0102", "31 01 FF00", *_DOWNLOAD, "31 01 FF01", "11 01"),
    bytes([3, _FAULT, 0]) + _asks("22 0100 0001 F15A", "19 04 000001 FF", "14 000001"),
    b"\0" + _EXTENDED + _asks("2F 0111 03 0100", "85 02") + _SESSION_ENDS + _asks("22 F186"),
    bytes([0, _FUNCTIONAL, 3, 0x22, 0xF1, 0x90, _FUNCTIONAL, 1, 0x23]),
]


class _Tester:
    """Also the bus."""

    application_rx = application_tx = up = True
    in_session = False

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._listeners: dict[int, Callable[[Frame], None]] = {}
        self._transport = Transport(Settings(frame_bytes=64), self._to_unit)
        self._replies: asyncio.Queue[bytes] = asyncio.Queue()

    @contextmanager
    def listening(self, can_id: int, extended: bool, receive: Callable[[Frame], None]) -> Iterator[None]:
        self._listeners[can_id] = receive
        yield

    def send(self, frame: Frame, *, newest_wins: bool = False) -> bool:
        self._loop.call_soon(self._from_unit, frame.data)
        return True

    def _to_unit(self, data: bytes, can_id: int = 0x7E0) -> bool:
        self._loop.call_soon(self._listeners[can_id], Frame(can_id, data))
        return True

    def _from_unit(self, data: bytes) -> None:
        if message := self._transport.receive(data, self._loop.time()):
            self._replies.put_nowait(message)
        self._transport.poll(self._loop.time())

    async def ask(self, request: bytes, functional: bool = False) -> bytes:
        """The final reply, or nothing if none began within P2."""
        assert self._replies.empty(), "a reply that nobody asked for"
        if functional:
            self._to_unit(chunk(request), 0x7DF)
        else:
            self._transport.send(request, self._loop.time())
            self._transport.poll(self._loop.time())
        try:
            async with asyncio.timeout(0.05):
                reply = await self._replies.get()
        except TimeoutError:
            return b""
        assert not (functional and reply[0] == 0x7F and reply[2] in _NOT_TO_FUNCTIONAL), reply.hex()
        while reply == bytes([0x7F, request[0], 0x78]):
            reply = await asyncio.wait_for(self._replies.get(), 5)
        return reply


class _Bench:
    """A lit unit that serves one conversation after another, each from the default session.

    Starting a unit costs more than most conversations do. It is replaced when one leaves work running on it.
    """

    def __init__(self, config: Config) -> None:
        self.history: list[bytes] = []
        self.used_up = False
        self._config = config
        self._loop = VirtualTimeLoop()
        self._exits = AsyncExitStack()
        self._run(self._start())

    def converse(self, data: bytes) -> None:
        self.history.append(data)
        self.used_up = True
        self._run(self._converse(Feed(data[1:])))

    def close(self) -> None:
        """Also checks that no data sheet rule has been broken."""
        try:
            self._run(self._stop())
        finally:
            self._loop.close()

    def _run(self, work: Coroutine[Any, Any, None]) -> None:
        run(work, self._loop.run_until_complete)

    async def _start(self) -> None:
        self._hub = await self._exits.enter_async_context(unit(self._config))
        self._numbering, self._scheme = Numbering(self._config), load_scheme(self._config.uds.maker)
        await self._hub.until(lambda now: now.state is State.LIT)
        await self._connect()

    async def _connect(self) -> None:
        self._tester = _Tester()
        self._link = asyncio.create_task(UdsLink(self._hub, self._tester).run())
        await asyncio.sleep(0)

    async def _disconnect(self) -> None:
        assert self._link.cancel()
        await asyncio.wait([self._link])

    async def _stop(self) -> None:
        await self._disconnect()
        await self._exits.aclose()
        if left := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in left:
                task.cancel()
            await asyncio.wait(left)

    async def _converse(self, feed: Feed) -> None:
        hub, tester, tasks = self._hub, self._tester, len(asyncio.all_tasks())
        at_start, end_s = _guarded_state(hub), hub.snapshot.uptime_s + _MOST_S
        unlocked = ever_unlocked = False
        while feed and not hub.restart_wanted.is_set():
            step = feed.byte() % 5
            if step == _WAIT:
                wait_s = feed.pick(_WAITS_S)
                await asyncio.sleep(wait_s if hub.snapshot.uptime_s + wait_s < end_s else 0)
            elif step == _FAULT:
                hub.report(Fault.CAN_BUS_OFF, feed.pick((True, False)))
                await hub.until(lambda _: True)
            elif step == _UNLOCK:
                unlocked = await self._unlock(tester, feed.pick((Session.EXTENDED, Session.PROGRAMMING)))
                ever_unlocked |= unlocked
            elif request := feed.chunk(7 if step == _FUNCTIONAL else 255):
                reply = await tester.ask(request, step == _FUNCTIONAL)
                _judge(self._numbering.catalogue, request, reply, step == _FUNCTIONAL, unlocked)
                unlocked &= reply[:1] != b"\x50"
            assert ever_unlocked or _guarded_state(hub) == at_start, "a locked unit was changed"
        if hub.restart_wanted.is_set() or hub.store.get(ATTEMPTS_KEY):  # or the next tester would be locked out
            await self._disconnect()
            hub.restart_wanted.clear()
            await hub.store.put(ATTEMPTS_KEY, 0)
            await self._connect()
        elif tester.in_session:
            assert await tester.ask(b"\x10\x01")
        assert tester.application_rx and tester.application_tx and hub.requests.tester == Overrides()
        hub.requests.ask(Source.CONFIG, power=True, brightness_pct=100)
        self.used_up = len(asyncio.all_tasks()) > tasks or len(self.history) >= _CONVERSATIONS_PER_UNIT

    async def _unlock(self, tester: _Tester, session: Session) -> bool:
        level = self._scheme.level_in(session)
        await tester.ask(bytes([0x10, session]))
        seed = (await tester.ask(bytes([0x27, level])))[2:]
        key = self._scheme.algorithm.key(DEMO_SECRET, seed, level)
        return await tester.ask(bytes([0x27, level + 1]) + key) == bytes([0x67, level + 1])


_benches: dict[int, _Bench] = {}


def check(data: bytes) -> None:
    which = Feed(data).byte() % len(_CONFIGS)
    bench = _benches.pop(which, None) or _Bench(_CONFIGS[which])
    try:
        bench.converse(data)
        if bench.used_up:
            bench.close()
        else:
            _benches[which] = bench
    except Exception as error:
        folder = Path(mkdtemp(prefix="conversations-"))
        for number, earlier in enumerate(bench.history):
            (folder / f"{number:03}").write_bytes(earlier)
        error.add_note(f"for all that this unit has heard: --replay {folder}/*")
        raise


@atexit.register
def finish() -> None:
    while _benches:
        _benches.popitem()[1].close()


def _guarded_state(hub: Hub) -> object:
    return hub.requests.resolve(), [hub.store.get(key) for key in _GUARDED_KEYS]


def _judge(catalogue: Catalogue, request: bytes, reply: bytes, functional: bool, unlocked: bool) -> None:
    sid, exchange = request[0], f"{request.hex()} got {reply.hex()}"
    if not reply:
        assert functional or (sid in _SUPPRESSIBLE and request[1] & 0x80), exchange
    elif reply[0] == 0x7F:
        assert len(reply) == 3 and reply[1] == sid and Nrc(reply[2]) is not Nrc.BUSY, exchange
    else:
        assert reply[0] == sid + 0x40, exchange
        assert sid != 0x27 or reply[1] % 2, exchange  # no input can know a key
        assert sid not in _SUPPRESSIBLE or reply[1] == request[1] & 0x7F, exchange
        guarded = sid in _GUARDED or (
            sid == 0x31 and catalogue.routines[int.from_bytes(reply[2:4])].access.needs_unlock
        )
        assert unlocked or not guarded, exchange
        if sid == 0x22 and len(request) == 3:
            assert reply[1:3] == request[1:], exchange
            catalogue.data[int.from_bytes(request[1:])].record.decode(reply[3:])
