"""One power cycle of a new board, with reads only and a record of every byte."""

import asyncio
import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, get_args

from ecu import __version__
from ecu.chips import controller_factory
from ecu.chips.board import Board, ChipError, I2c, InputPin
from ecu.chips.dlpc84xx.driver import Dlpc84xx
from ecu.config import Config
from ecu.core.power import TRUST_READY_S
from ecu.tools.bringup.probe_questions import regain_step, settle, tmp411_settings
from ecu.tools.bringup.probe_reads import Check, NoAnswer, Result, check_commands, check_sensor, other_addresses

_POLL_S = 0.005


@dataclass
class Report:
    controller: str
    board: str
    version: str = __version__
    boot_s: float | None = None
    identity: dict[str, Any] | None = None
    checks: list[Check] = field(default_factory=list)
    log: list[dict[str, Any]] = field(default_factory=list)

    @property
    def config(self) -> str:
        """The settings that follow from the checks, as TOML."""
        tables: dict[str, str] = {}
        for check in self.checks:
            if check.setting:
                table, line = check.setting.split(".", 1)
                tables[table] = tables.get(table, "") + f"{line}\n"
        return "\n".join(f"[{table}]\n{lines}" for table, lines in tables.items())


class _Log:
    def __init__(self, entries: list[dict[str, Any]]) -> None:
        self._entries = entries
        self.clock = asyncio.get_running_loop().time
        self._start_s = self.clock()

    def add(self, **entry: Any) -> dict[str, Any]:
        self._entries.append({"time_s": round(self.clock() - self._start_s, 4), **entry})
        return self._entries[-1]


class _LoggedI2c:
    def __init__(self, i2c: I2c, log: _Log) -> None:
        self._i2c, self._log = i2c, log

    async def transfer(self, address: int, write: bytes, read_count: int = 0) -> bytes:
        entry = self._log.add(address=f"0x{address:02X}", sent=write.hex(" "))
        try:
            reply = await self._i2c.transfer(address, write, read_count)
        except ChipError as error:
            entry["error"] = str(error)
            raise NoAnswer(error, address) from error
        entry["received"] = reply.hex(" ")
        return reply


class Probe:
    """`ambient_c` is what a thermometer shows beside the board, if one was read."""

    def __init__(self, config: Config, board: Board, ambient_c: float | None = None) -> None:
        self._report = Report(config.chipset.controller, config.board.kind)
        self._log = _Log(self._report.log)
        self._config, self._ambient_c = config, ambient_c
        self._board = replace(
            board, i2c=_LoggedI2c(board.i2c, self._log), sensor_i2c=_LoggedI2c(board.sensor_i2c, self._log)
        )
        self._controller = controller_factory(config, self._board)()
        self._raised_s: float | None = None
        self._booted = self._seen_busy = False
        self._irq_levels: list[bool] = []  # each change since PROJ_ON rose

    async def run(self, stop: asyncio.Event) -> Report:
        """Ends with PROJ_ON low and the mirrors parked, also after `stop` or an exception."""
        work, stopped = asyncio.create_task(self._examine()), asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
            if work.done():
                work.result()
            else:
                self._add("probe", "fail", "interrupted")
        except ChipError as error:
            self._add("probe", "fail", f"cut short: {error}")
        finally:
            work.cancel()
            stopped.cancel()
            await asyncio.wait([work, stopped])
            await self._power_down()
        return self._report

    def _add(self, name: str, result: Result, detail: str, setting: str | None = None) -> None:
        self._report.checks.append(Check(name, result, detail, setting))

    async def _examine(self) -> None:
        await self._set_proj_on(False)
        await asyncio.sleep(self._config.chipset.shortest_pulse_s)  # another process may have dropped it just now
        await self._log_inputs()
        sensor_settings = await tmp411_settings(self._config, self._board.sensor_i2c)
        self._raised_s = self._log.clock()  # if the call fails, the pin may be high all the same
        await self._set_proj_on(True)
        self._raised_s = self._log.clock()
        await self._wait_for_boot()
        self._report.checks.append(self._judge_boot())
        if not self._booted:
            return
        await self._log_inputs()
        checks = self._report.checks
        try:
            async for check in check_commands(self._config, self._controller):
                checks.append(check)
        except NoAnswer as failure:
            if any(
                "received" in entry and entry["address"] == f"0x{failure.address:02X}" for entry in self._report.log
            ):
                raise
            checks.append(await other_addresses(self._config, self._board.i2c, failure))
            return
        await self._identify()
        for more_checks in (check_sensor, settle):
            await regain_step(self._controller)
            async for check in more_checks(self._config, self._board, self._controller, self._ambient_c):
                checks.append(check)
        if sensor_settings and await tmp411_settings(self._config, self._board.sensor_i2c) not in (
            sensor_settings,
            None,
        ):
            self._add("shared sensor", "fail", "the boot has changed the TMP411's settings", "sensor.shared = true")

    async def _set_proj_on(self, high: bool) -> None:
        await self._board.pins.set_proj_on(high)
        self._log.add(pin="proj_on", high=high)

    async def _log_inputs(self) -> None:
        for pin in get_args(InputPin):
            if pin == "host_irq" or getattr(self._config.board, pin):
                self._log.add(pin=pin, high=await self._board.pins.read(pin))

    async def _wait_for_boot(self) -> None:
        assert self._raised_s is not None
        while not self._booted:
            level = await self._board.pins.read("host_irq")
            elapsed_s = self._log.clock() - self._raised_s
            if self._irq_levels[-1:] != [level]:
                self._irq_levels.append(level)
                self._log.add(pin="host_irq", high=level)
            if level != self._controller.ready_level:
                self._seen_busy = True
            elif self._seen_busy or elapsed_s >= TRUST_READY_S:
                self._booted, self._report.boot_s = True, round(elapsed_s, 3) if self._seen_busy else None
                return
            if elapsed_s >= self._config.chipset.boot_timeout_s:
                return
            await asyncio.sleep(_POLL_S)

    def _judge_boot(self) -> Check:
        names = {True: "high", False: "low"}
        ready, timeout_s = names[self._controller.ready_level], self._config.chipset.boot_timeout_s
        if (boot_s := self._report.boot_s) is not None:
            detail = f"HOST_IRQ went {ready} {boot_s:.2f} s after PROJ_ON"
            if boot_s > 0.8 * timeout_s:
                setting = f"chipset.boot_timeout_s = {min(math.ceil(2 * boot_s), 30)}"
                return Check("boot", "warn", f"{detail}, close to chipset.boot_timeout_s", setting)
            return Check("boot", "pass", detail)
        if not self._seen_busy:
            return Check("boot", "fail", f"HOST_IRQ was {ready} (ready) all along; check board.host_irq and its wire")
        seen = ", then ".join(names[level] for level in self._irq_levels[:4])
        advice = (
            "its sense may be the opposite: see board.host_irq.inverted"
            if len(self._irq_levels) > 1
            else "check the supply, board.proj_on, board.host_irq and the firmware"
        )
        return Check("boot", "fail", f"HOST_IRQ was {seen}, not {ready} (ready), after {timeout_s:g} s; {advice}")

    async def _identify(self) -> None:
        """As the daemon does it."""
        try:
            identity = await self._controller.identify()
            self._report.identity = asdict(identity)
            for key in ("controller_id", "dmd_id"):
                found, expected = getattr(identity, key), getattr(self._config.chipset, key)
                if expected in (None, found):
                    self._add(key, "pass", f"0x{found:X}", f"chipset.{key} = 0x{found:X}" if expected is None else None)
                else:
                    self._add(key, "fail", f"0x{found:X}, but chipset.{key} is 0x{expected:X}")
            self._add("firmware", "pass", f"{identity.firmware_version}, flash image {identity.flash_version}")
            status = await self._controller.status()
        except ChipError as error:
            self._add("status" if self._report.identity else "identity", "fail", str(error))
            return
        finally:
            if isinstance(self._controller, Dlpc84xx):  # whether checksums work is a check of its own
                self._controller.link.checksum = False
        faults = "; ".join(sorted(fault.meaning for fault in status.faults))
        self._add("status", "fail" if faults else "pass", faults or "no error is reported")
        if status.leds_on:
            self._add("dark", "fail", "the firmware enables the LEDs by itself, before a host can limit them")
        else:
            self._add("dark", "pass", "the LEDs are off")

    async def _power_down(self) -> None:
        try:
            if self._raised_s is not None:
                try:
                    await self._wait_for_boot()
                except ChipError:  # blind, so give a boot all the time that it may take
                    await asyncio.sleep(self._raised_s + self._config.chipset.boot_timeout_s - self._log.clock())
                await asyncio.sleep(self._raised_s + self._config.chipset.shortest_pulse_s - self._log.clock())
        finally:
            try:
                await self._set_proj_on(False)
                await asyncio.sleep(self._config.chipset.park_s)
                self._add("power down", "pass", "PROJ_ON is low")
            except ChipError as error:
                self._add("power down", "fail", f"PROJ_ON may still be high: {error}")
