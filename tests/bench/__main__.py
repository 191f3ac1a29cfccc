"""The daemon beside its peers and the bare floor, in one run. docs/figures.md has the method."""

import argparse
import asyncio
import compileall
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median, quantiles

from ecu.config.reference import reference_settings
from ecu.model.values import TICK_S, State
from ecu.sim.virtual_time import run_virtual
from tests.bench.in_process import hour_of_writes_bytes, light_off_s
from tests.bench.processes import HOST, cpu_s, memory_mib, mosquitto, next_line, running
from tests.bench.wire import REPLY_ID, REQUEST_ID, Wire, join
from tests.support import ROOT, free_port, to_toml

READS = {
    "single frame": bytes.fromhex("22 0101"),
    "long": bytes.fromhex("22 0108 0121 0122 0123 0124 0131 0132 F187 F189 F18C F190 F197"),
}
READ_STATE = bytes.fromhex("22 0100")
BARE = "import can, cantools, pydantic, aiomqtt; print(flush=True); input()"
EMPTY_LOOP = """
import asyncio
async def tick():
    while True:
        await asyncio.sleep(0.1)
asyncio.run(tick())
"""
PYTHON = sys.executable
Process = subprocess.Popen[str]


def show(measure: str, value: float, unit: str, most: float | None = None, detail: str = "") -> None:
    verdict = "" if most is None else f"{'met' if value <= most else 'MISSED'}, target {most:.3g}"
    print(f"{measure:56}{value:8.2f} {unit:4}{verdict:22}{detail}", flush=True)


def ask(process: Process, line: str = "") -> list[float]:
    print(line, file=process.stdin, flush=True)
    return list(map(float, next_line(process).split()))


def round_trips_ms(wire: Wire, request: bytes, count: int) -> list[float]:
    times_ms = []
    for _ in range(count):
        time.sleep(0.002)
        start_s = time.perf_counter()
        wire.send(request)
        assert wire.receive()[0] == 0x62
        times_ms.append(1000 * (time.perf_counter() - start_s))
    return times_ms


def wait_for(wire: Wire, request: bytes, reply_end: bytes = b"") -> bytes:
    for _ in range(5000):
        wire.send(request)
        with suppress(TimeoutError):
            if (reply := wire.receive(0.005 if len(request) < 8 else 5)).endswith(reply_end):
                return reply
            time.sleep(0.005)
    sys.exit("the daemon does not answer")


def drain(wire: Wire) -> None:
    with suppress(TimeoutError):
        while True:
            wire.receive(0.03)


def under_noise(buses: Process, daemon: Process, wire: Wire, seconds: float) -> None:
    ask(buses, "noise"), ask(daemon)
    times_ms, end_s = [], time.monotonic() + seconds
    while time.monotonic() < end_s:
        for request in READS.values():
            times_ms += round_trips_ms(wire, request, 10)
    gaps_s, (_, longest_s) = ask(buses), ask(daemon)
    show("4,000 frames/s: slowest reply", max(times_ms), "ms", 50, f"of {len(times_ms)}")
    show("4,000 frames/s: longest time between ticks", 1000 * longest_s, "ms", 1500 * TICK_S)
    show("4,000 frames/s: worst error of the status period", 1000 * max(abs(gap - 0.1) for gap in gaps_s), "%", 10)


def cpu_pct(processes: list[Process], seconds: float) -> list[float]:
    """Over the same seconds, so that all meet the same weather."""
    before_s = [cpu_s(process.pid) for process in processes]
    time.sleep(seconds)
    return [100 * (cpu_s(process.pid) - then_s) / seconds for process, then_s in zip(processes, before_s, strict=True)]


class Bench:
    """Each row is a method. The daemon has a bus with a vehicle on it and a silent one, and each peer has a bus."""

    def __init__(self, stack: ExitStack, scale: float) -> None:
        self._scale = scale
        on_a_real_disk = tempfile.TemporaryDirectory(dir=Path.cwd(), prefix=".bench-")
        self._folder = Path(stack.enter_context(on_a_real_disk))
        for package in ("ecu", "diagnostics", "dbc"):  # as pip does at an install, and has done for the peers
            compileall.compile_dir(ROOT / package, quiet=1)
        ports = [free_port() for _ in range(5)]
        self._port, self._skeleton_port, *self._peer_ports, self._silent_port = ports
        self._buses = stack.enter_context(running(PYTHON, "-m", "tests.bench.roles", "buses", "2", *map(str, ports)))
        next_line(self._buses)
        self._mqtt = {"host": HOST, "port": stack.enter_context(mosquitto())}

    def _count(self, full: int) -> int:
        return round(full * self._scale) or 1

    def _daemon(self, port: int, *, metered: bool = False, **variables: str) -> AbstractContextManager[Process]:
        can = {"interface": "socketcand", "port": port, "required": ["request", "vehicle"], "sleep_after_s": 1.0}
        config = self._folder / "unit.toml"
        config.write_text(to_toml(reference_settings(state_dir="state", can=can, mqtt=self._mqtt)))
        program = ["-P", str(ROOT / "tests/bench/metered.py")] if metered else ["-m", "ecu"]
        return running(PYTHON, *program, "run", "--config", str(config), PYTHONPATH=str(ROOT), **variables)

    @contextmanager
    def _wires(self, *ports: int) -> Iterator[list[Wire]]:
        with ExitStack() as stack:
            yield [Wire(stack.enter_context(join(port)), REQUEST_ID, REPLY_ID) for port in ports]

    @contextmanager
    def _lit(self, *, metered: bool) -> Iterator[Process]:
        with self._daemon(self._port, metered=metered) as daemon:
            with self._wires(self._port) as (wire,):
                wait_for(wire, READ_STATE, bytes([State.LIT]))
            time.sleep(5)
            yield daemon

    def _show(self, measure: str, ours: float, peer: float, unit: str, most: float | None = None) -> None:
        show(measure, ours / peer, "x", most, f"{ours:.3g} against {peer:.3g} {unit}")

    def lit(self) -> None:
        seconds = 30 * self._scale
        with (
            running(PYTHON, "-m", "tests.bench.roles", "skeleton", str(self._skeleton_port)) as skeleton,
            self._lit(metered=True) as daemon,
        ):
            next_line(skeleton), ask(daemon)
            whole_pct, skeleton_pct = cpu_pct([daemon, skeleton], seconds)
            ours_pct = whole_pct - 100 * ask(daemon)[0] / seconds
        self._show("CPU, lit / its wake-ups and system calls alone", ours_pct, skeleton_pct, "% of a core")

    def asleep(self) -> None:
        """With MQTT, and with the service's watchdog."""
        with ExitStack() as stack:
            systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            systemd.bind(f"\0{self._folder.name}")
            variables = {"NOTIFY_SOCKET": f"@{self._folder.name}", "WATCHDOG_USEC": "3000000"}
            empty = stack.enter_context(running(PYTHON, "-c", EMPTY_LOOP))
            reader = "import os\nwhile True: os.read(0, 4096)"
            stack.callback(stack.enter_context(subprocess.Popen([PYTHON, "-c", reader], stdin=systemd)).kill)
            daemon = stack.enter_context(self._daemon(self._silent_port, **variables))
            with self._wires(self._silent_port) as (wire,):
                wait_for(wire, READ_STATE, bytes([State.OFF]))
            time.sleep(8)
            self._show("CPU, off, bus asleep / empty 10 Hz loop", *cpu_pct([daemon, empty], 30 * self._scale), "%", 2)

    def start(self) -> None:
        bare_s, ours_s = [], []
        with self._wires(self._port) as (wire,):
            for _ in range(self._count(15)):
                start_s = time.perf_counter()
                with running(PYTHON, "-c", BARE) as bare:
                    next_line(bare)
                    bare_s.append(time.perf_counter() - start_s)
                drain(wire)
                start_s = time.perf_counter()
                with self._daemon(self._port):
                    wait_for(wire, b"\x3e\0")
                    ours_s.append(time.perf_counter() - start_s)
        self._show("start to first reply / bare import", median(ours_s), median(bare_s), "s", 1.5)

    def memory(self) -> None:
        with running(PYTHON, "-c", BARE) as bare, self._lit(metered=False) as daemon:
            next_line(bare)
            self._show("resident memory / bare import", *(memory_mib(p.pid, "VmRSS") for p in (daemon, bare)), "MiB")

    def reads(self) -> None:
        with self._lit(metered=True), self._wires(self._port, *self._peer_ports) as wires, ExitStack() as peers:
            replies = [wait_for(wires[0], request) for request in READS.values()]
            pairs = [message.hex() for pair in zip(READS.values(), replies, strict=True) for message in pair]
            for role, port in zip(("raw", "can-isotp"), self._peer_ports, strict=True):
                next_line(peers.enter_context(running(PYTHON, "-m", "tests.bench.roles", role, str(port), *pairs)))
            for (kind, request), reply in zip(READS.items(), replies, strict=True):
                times_ms: list[list[float]] = [[] for _ in wires]
                for _ in range(self._count(20)):  # in turns, so that all meet the same weather
                    for wire, found_ms in zip(wires, times_ms, strict=True):
                        drain(wire)
                        found_ms += round_trips_ms(wire, request, 50)
                ours_ms, raw_ms, isotp_ms = map(median, times_ms)
                name = f"read of {len(reply)} bytes ({kind})"
                self._show(f"{name} / can-isotp", ours_ms, isotp_ms, "ms", 1)
                self._show(f"{name} / raw python-can", ours_ms, raw_ms, "ms")
                ours_ms, raw_ms, isotp_ms = (quantiles(found_ms, n=100)[-1] for found_ms in times_ms)
                show(f"{name}, p99", ours_ms, "ms", 5, f"can-isotp {isotp_ms:.2f}, raw {raw_ms:.2f} ms")

    def noise(self) -> None:
        with self._lit(metered=True) as daemon, self._wires(self._port) as (wire,):
            under_noise(self._buses, daemon, wire, 20 * self._scale)

    def cut(self) -> None:
        from_read_s, from_sensor_s = asyncio.run(light_off_s(self._count(20)))
        detail = f"{1000 * from_sensor_s:.0f} ms from the sensor's having it"
        show("over-temperature reading to light off", 1000 * from_read_s, "ms", 1000 * TICK_S, detail)

    def disk(self) -> None:
        show("written to disk in an hour", run_virtual(hour_of_writes_bytes(self._folder / "hour")) / 2**20, "MiB", 1)


if __name__ == "__main__":
    rows = [name for name in vars(Bench) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(rows)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a fifth of the samples")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(rows):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(rows)}")
    with ExitStack() as resources:
        bench = Bench(resources, 0.2 if options.quick else 1.0)
        for row in options.rows or rows:
            getattr(bench, row)()
