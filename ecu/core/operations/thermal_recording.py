"""Steps the light under a black picture and records the temperatures, for `dlp-ecu tune`.

The steps are requests like any other, so every limit stays in force. The recording holds the light that was given.
"""

from pydantic import Field

from ecu.config.base import Section
from ecu.config.picture import PictureConfig, TestPattern
from ecu.control.requests import Overrides
from ecu.core.hub import Json
from ecu.core.loop import why_dark
from ecu.core.operations.jobs import RUNNING, Jobs
from ecu.model.errors import Refused
from ecu.model.values import Snapshot
from ecu.physics.thermal import absorption, die_k_per_w

MINUTES = 20.0
_TICKS_A_ROW = 5
_STAGGER_S = 0.25  # so that the steps fall at different moments between two slow readings
# Brightness and the fan's least speed in per cent, and the part of the time. The short steps show the die.
_STEPS = (
    *((brightness_pct, 0.0, 0.02) for brightness_pct in (0.0, 100.0, 0.0, 50.0, 0.0)),
    (100.0, 0.0, 0.35),
    (0.0, 0.0, 0.2),
    (60.0, 100.0, 0.15),
    (100.0, 100.0, 0.12),
    (0.0, 100.0, 0.08),
)
Row = tuple[float, float, float, float, float | None]  # time_s, incident_w, fan_pct, diode_c, sensor_chip_c


class Length(Section):
    minutes: float = Field(MINUTES, ge=1, le=28)


class Since(Section):
    row: int = Field(0, ge=0)


def install(jobs: Jobs) -> None:
    hub, config = jobs.hub, jobs.hub.config
    rows: list[Row] = []
    ticks: list[Snapshot] = []

    def note(now: Snapshot) -> None:
        if now.diode_temp_c is not None:
            ticks.append(now)
        if len(ticks) == _TICKS_A_ROW:
            chips_c = [tick.sensor_temp_c for tick in ticks if tick.sensor_temp_c is not None]
            rows.append(
                (
                    round(now.uptime_s, 2),
                    _mean([tick.incident_w for tick in ticks]),
                    _mean([tick.fan_pct or 0.0 for tick in ticks]),
                    _mean([tick.diode_temp_c or 0.0 for tick in ticks]),
                    _mean(chips_c) if chips_c else None,
                )
            )
            ticks.clear()

    async def hold(brightness_pct: float, fan_pct: float, seconds: float) -> None:
        tester = hub.requests.tester
        tester.power, tester.brightness_pct, tester.fan_pct = True, brightness_pct, fan_pct
        end_s = hub.snapshot.uptime_s + seconds
        now = await hub.until(lambda now: now.uptime_s >= end_s or now.state not in RUNNING)
        if now.state not in RUNNING or (brightness_pct and not now.incident_w):
            raise Refused(f"the measurement has ended early: {why_dark(now)}")
        if now.chip and not now.chip.continuous_light:
            raise Refused("the controller dims or switches the LEDs by itself, so the light is not known")

    async def show(picture: PictureConfig, test_pattern: TestPattern | None) -> None:
        async with jobs.turn:
            await jobs.change(picture, test_pattern)

    async def restore(picture: PictureConfig, test_pattern: TestPattern | None) -> None:
        try:
            hub.requests.tester.brightness_pct = 0.0
            await show(picture, test_pattern)
        finally:
            hub.requests.tester = Overrides()

    async def record(asked: Length) -> Json:
        with jobs.busy("a thermal measurement"):
            if hub.requests.tester != Overrides():
                raise Refused("a tester has taken over the unit; end its session first")
            shown = jobs.picture, jobs.test_pattern
            rows.clear()
            ticks.clear()
            try:
                hub.requests.tester.power, hub.requests.tester.brightness_pct = True, 0.0
                await jobs.to_the_end(show(_black(jobs.picture), None))
                await jobs.until(lambda now: now.state in RUNNING and not now.incident_w, "the controller")
                with hub.watching(note):
                    for brightness_pct, fan_pct, share in _STEPS:
                        await hold(brightness_pct, fan_pct, 60 * asked.minutes * share + _STAGGER_S)
            finally:
                await jobs.to_the_end(restore(*shown))
        return {}

    async def recording(since: Since) -> Json:
        dmd = config.dmd
        return {
            "simulated": config.board.kind == "simulated",
            "absorption": absorption(dmd, config.optics),
            "electrical_w": dmd.electrical_w,
            "die_k_per_w": die_k_per_w(dmd),
            "sensor_period_s": config.thermal.sensor_period_s,
            "rows": rows[since.row :],
        }

    hub.offer("thermal_record", Length, record)
    hub.offer("thermal_recording", Since, recording)


def _black(picture: PictureConfig) -> PictureConfig:
    """It needs no video, and nothing in it dims the LEDs."""
    plain = {key: False for key in ("freeze", "dynamic_black", "caic") if getattr(picture, key)}
    return picture.model_copy(update={"source": "test_pattern", "curtain": "black"} | plain)


def _mean(values: list[float]) -> float:
    return round(sum(values) / len(values), 4)
