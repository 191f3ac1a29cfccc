"""The processes around the daemon: `python -m tests.bench.roles ROLE ARGUMENT...`.

Each prints a line once it is ready.
"""

import asyncio
import itertools
import socket
import sys
from contextlib import AsyncExitStack
from typing import NoReturn

import isotp

from ecu.config.can import SERVER, CanConfig
from ecu.links.can.opening import open_bus
from ecu.links.frames import Frame
from ecu.linux.worker import Worker
from tests.bench.processes import HOST
from tests.bench.wire import REPLY_ID, REQUEST_ID, Wire, join
from tests.links.can.support import DATABASE, protected

_NOISE_PER_MS = 4


async def _buses(with_vehicle: int, *ports: int) -> None:
    """One bus for each contender. The first few have the vehicle's frames, and the very first has noise on demand."""
    loop = asyncio.get_running_loop()
    async with AsyncExitStack() as stack:
        buses = [await stack.enter_async_context(open_bus(CanConfig(interface=SERVER, port=port))) for port in ports]
        bus, noisy, status_s = buses[0], False, list[float]()

        def command() -> None:
            nonlocal noisy
            noisy = sys.stdin.readline() == "noise\n"
            print(*(later - earlier for earlier, later in itertools.pairwise(status_s)), flush=True)
            status_s.clear()

        loop.add_reader(0, command)
        stack.enter_context(bus.listening(CanConfig().status_id, False, lambda _: status_s.append(loop.time())))
        print("ready", flush=True)
        state, request = map(DATABASE.get_message_by_name, ("VehicleState", "ProjectorRequest"))
        vehicle = [
            (
                protected(state, count, ignition="run", supply_v=13.5, ambient_lx=5000),
                protected(request, count, power_request="on", brightness_request_pct=100),
            )
            for count in range(15)
        ]
        start_s, ms = loop.time(), 0
        while True:
            if ms % 100 == 0:
                for each, frame in itertools.product(buses[:with_vehicle], vehicle[ms // 100 % 15]):
                    each.send(frame)
            for number in range(_NOISE_PER_MS * noisy):
                bus.send(Frame(0x100 + (ms + number * 50) % 200, ms.to_bytes(8)))
            ms += 1 if noisy else 100 - ms % 100
            await asyncio.sleep(start_s + ms / 1000 - loop.time())


async def _skeleton(port: int) -> NoReturn:
    """A lit tick's wake-ups and system calls, without any of its work."""
    loop = asyncio.get_running_loop()
    with socket.create_connection((HOST, port)) as bus, Worker("i2c", 1) as i2c:
        bus.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for greeting in (b"< open can0 >", b"< rawmode >"):
            bus.recv(64)
            bus.send(greeting)
        loop.add_reader(bus, bus.recv, 2048)
        print("ready", flush=True)
        tick = 0
        while True:
            await asyncio.sleep(0.1)
            await i2c.call(int)
            tick += 1
            for every in (1, 2, 5):
                if tick % every == 0:
                    bus.send(b"< send 510 8 00 00 00 00 00 00 00 00 >")


def _raw(port: int, replies: dict[bytes, bytes]) -> NoReturn:
    wire = Wire(join(port), REPLY_ID, REQUEST_ID)
    print("ready", flush=True)
    while True:
        wire.send(replies[wire.receive(None)])


def _can_isotp(port: int, replies: dict[bytes, bytes]) -> NoReturn:
    address = isotp.Address(txid=REPLY_ID, rxid=REQUEST_ID)
    stack = isotp.CanStack(join(port), address=address, params={"blocksize": 0, "stmin": 0, "tx_padding": 0})
    stack.start()
    print("ready", flush=True)
    while True:
        if request := stack.recv(block=True, timeout=1):
            stack.send(replies[bytes(request)])


if __name__ == "__main__":
    role, *arguments = sys.argv[1:]
    if role == "buses":
        asyncio.run(_buses(*map(int, arguments)))
    port, *texts = arguments
    if role == "skeleton":
        asyncio.run(_skeleton(int(port)))
    messages = list(map(bytes.fromhex, texts))
    {"raw": _raw, "can-isotp": _can_isotp}[role](int(port), dict(zip(messages[::2], messages[1::2], strict=True)))
