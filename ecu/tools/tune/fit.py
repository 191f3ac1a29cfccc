"""Fits the governor's model to a recording, and judges the result."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ecu.config.thermal import QUICKEST_DIE_S, ThermalConfig
from ecu.control.lag import lag
from ecu.model.errors import Refused
from ecu.model.values import TICK_S
from ecu.physics.thermal import fan_cooling
from ecu.tools.tune.recording import Recording

Values = NDArray[np.float64]

_SHORTEST_S, _LEAST_RISE_K = 50.0, 3.0
_AFTER_A_STEP_S = 3.0  # not judged: how soon a reading follows a step depends on the sensor's pace
_OUTLIER_K = 0.5  # larger errors, as just after a step, weigh less in the fit
_MEAN_S, _MOST_ERROR_K = 20.0, 1.2  # rounding alone can put the diode and the sensor chip 1 K apart
_LEAST_GAIN, _MOST_GAIN = 0.7, 1.5
_FIRST_RESPONSE_S = 0.5  # a row of the recording shows nothing quicker
_TIME_CONSTANTS = 2.0  # of the heat sink, that a recording must last


class _Guess(NamedTuple):
    k_per_w: float  # from the ceramic to what the sensor chip reads
    j_per_k: float
    chip_k: float  # without a sensor chip, minus the room's temperature
    start_c: float
    light_gain: float
    fan_gain: float
    die_s: float
    quick_share: float  # of the die's rise, which comes at once
    start_die_k: float  # over the ceramic, as the light may have been on until the recording began


_LOWEST = _Guess(0.05, 1.0, -200.0, -100.0, 0.2, 1.0, 0.2, 0.0, 0.0)
_HIGHEST = _Guess(100.0, 100_000.0, 100.0, 200.0, 3.0, 20.0, 6.0, 0.8, 50.0)


class Fit(NamedTuple):
    values: dict[str, float]  # for the [thermal] table
    model_c: Values  # for each row
    error_k: Values  # the reading over the model, as a mean over 20 s
    rms_k: float
    problem: str | None

    @property
    def largest_error_k(self) -> float:
        return float(np.abs(self.error_k).max())


def fit(recording: Recording) -> Fit:
    """Raises Refused if there is too little to fit."""
    rows = recording.rows
    if not rows or rows[-1][0] - rows[0][0] < _SHORTEST_S:
        raise Refused(f"the recording is shorter than {_SHORTEST_S:g} s")
    times_s, light_w, fan_pct, diode_c, chip_c = np.array(rows, dtype=float).T
    if np.ptp(diode_c) < _LEAST_RISE_K or not np.ptp(light_w):
        raise Refused(
            f"the reading moved by {np.ptp(diode_c):.1f} K under up to {light_w.max():.2g} W of light, which is too "
            "little to measure; check that the LEDs shine and that the sensor sits on the DMD"
        )
    has_chip = not np.isnan(chip_c).any()
    steps_s = times_s[np.abs(np.diff(light_w, prepend=light_w[0])) > 0.03 * light_w.max()]
    latest_s = np.concatenate(([-np.inf], steps_s))[np.searchsorted(steps_s, times_s + 0.75)]
    steady = times_s - latest_s > _AFTER_A_STEP_S
    if steady.sum() < len(rows) / 4:
        raise Refused("the light was hardly ever steady")
    columns = [
        c.tolist()
        for c in (np.diff(times_s, prepend=times_s[0]), light_w, fan_pct / 100, chip_c if has_chip else 0 * times_s)
    ]

    first = _Guess(3.0, 40.0, chip_c[0] - diode_c[0] if has_chip else -diode_c[0], diode_c[0], 1.0, 2.0, 2.0, 0.3, 1.0)
    first = _Guess(*np.clip(first, _LOWEST, _HIGHEST))
    has_fan = np.ptp(fan_pct) > 10
    fixed = ({"light_gain", "die_s", "quick_share", "start_die_k"} if not recording.die_k_per_w else set()) | (
        set() if has_fan else {"fan_gain"}
    )
    free = [name for name in _Guess._fields if name not in fixed]

    def guess(values: Sequence[float]) -> _Guess:
        return first._replace(**dict(zip(free, map(float, values), strict=True)))

    # The model is at a row's end, the readings are its mean, and each is half a period old on average.
    read_s = times_s - np.median(np.diff(times_s)) / 2 - recording.sensor_period_s / 2

    def errors_k(values: Sequence[float]) -> Values:
        errors: Values = np.interp(read_s, times_s, _run(recording, guess(values), columns)[0]) - diode_c
        return errors

    start, lowest, highest = ([getattr(each, name) for name in free] for each in (first, _LOWEST, _HIGHEST))
    found = least_squares(
        errors_k, start, bounds=(lowest, highest), x_scale="jac", loss="soft_l1", f_scale=_OUTLIER_K, max_nfev=60
    )
    best = guess(found.x)
    model_c, ceramic_c = diode_c + found.fun, _run(recording, best, columns)[1]

    coupling = float(np.clip(np.polyfit(ceramic_c, chip_c, 1)[0], 0.0, 0.9)) if has_chip else 0.0
    die_j_per_k = best.die_s / _die_k_per_w(recording, best)[1] if recording.die_k_per_w else 0.0
    values = {"sink_k_per_w": best.k_per_w / (1 - coupling), "sink_j_per_k": best.j_per_k + die_j_per_k}
    values |= {"fan_gain": best.fan_gain} if has_fan else {}
    if recording.die_k_per_w:
        values |= {"light_gain": best.light_gain, "die_s": _die_s(best, recording.sensor_period_s)}
        values |= {"slowest_die_s": best.die_s}
    values |= {"sensor_chip_k": best.chip_k, "sensor_chip_coupling": coupling} if has_chip else {}
    values = {key: round(value, 3) for key, value in values.items()} | {"sensor_period_s": recording.sensor_period_s}
    left_k = (diode_c - model_c) * steady
    window = np.ones(max(1, round(_MEAN_S * len(rows) / np.ptp(times_s))))
    error_k = np.convolve(left_k, window, "same") / np.maximum(np.convolve(steady, window, "same"), len(window) / 2)
    result = Fit(values, model_c, error_k, math.sqrt(np.mean(left_k[steady] ** 2)), None)
    return result._replace(problem=_problem(result, best, times_s - times_s[0]))


def _die_s(guess: _Guess, period_s: float) -> float:
    """The one time constant that gets as far as the fitted die by the next reading."""
    at_s = max(_FIRST_RESPONSE_S, period_s + TICK_S / 2)
    return max(QUICKEST_DIE_S, at_s / (at_s / guess.die_s - math.log(1 - guess.quick_share)))


def _die_k_per_w(recording: Recording, guess: _Guess) -> tuple[float, float]:
    """The resistance before the package's heat capacity, and behind it."""
    return recording.die_k_per_w * guess.quick_share, recording.die_k_per_w * (1 - guess.quick_share)


def _run(recording: Recording, guess: _Guess, columns: list[list[float]]) -> tuple[Values, Values]:
    """The diode and the ceramic for each row. The heat sink's equation is the governor's."""
    quick_k_per_w, slow_k_per_w = _die_k_per_w(recording, guess)
    ceramic_c, die_c, results_c = guess.start_c, guess.start_c + guess.start_die_k, []
    for step_s, light_w, fan_speed, chip_c in zip(*columns, strict=True):
        heat_w = recording.electrical_w + guess.light_gain * recording.absorption * light_w
        before_c, die_c = die_c, lag(die_c, ceramic_c + slow_k_per_w * heat_w, step_s, guess.die_s)
        through_w = ((before_c + die_c) / 2 - ceramic_c) / slow_k_per_w if slow_k_per_w else heat_w
        k_per_w = guess.k_per_w / fan_cooling(guess.fan_gain, fan_speed)
        ceramic_c = lag(ceramic_c, chip_c - guess.chip_k + k_per_w * through_w, step_s, k_per_w * guess.j_per_k)
        results_c.append((die_c + quick_k_per_w * heat_w if slow_k_per_w else ceramic_c, ceramic_c))
    diode_c, ceramics_c = np.array(results_c).T
    return diode_c, ceramics_c


def _problem(result: Fit, best: _Guess, times_s: Values) -> str | None:
    if result.largest_error_k > _MOST_ERROR_K:
        return (
            f"the reading lies {result.largest_error_k:.1f} K from the best model at "
            f"{times_s[np.abs(result.error_k).argmax()]:.0f} s, and {_MOST_ERROR_K:g} K is allowed; keep the airflow "
            "and the room steady, and check that the sensor follows the DMD"
        )
    if not _LEAST_GAIN <= best.light_gain <= _MOST_GAIN:
        cause = "the picture is black and " if best.light_gain < 1 else ""
        return (
            f"the light warms the die {best.light_gain:.2f} times as much as the LED curves say; "
            f"check that {cause}the curves and sensor.c_per_count are right"
        )
    if (sink_s := best.k_per_w * best.j_per_k) * _TIME_CONSTANTS > times_s[-1]:
        return (
            f"the heat sink has a time constant of {sink_s:.0f} s, so a recording of {times_s[-1]:.0f} s does not "
            "show where it settles; measure for longer with --minutes"
        )
    for key, value in result.values.items():
        try:
            ThermalConfig.model_validate({key: value})
        except ValueError:
            return f"{key} comes out as {value:g}, which is not plausible; check that both sensor channels are right"
    return None


def table(result: Fit, *, simulated: bool) -> str:
    lines = [
        f"# Measured by `dlp-ecu tune`. The model follows the reading to {result.largest_error_k:.2f} K.",
        "[thermal]",
        "measured = true",
        *["simulated = true  # a real board refuses this table"] * simulated,
        *(f"{key} = {value}" for key, value in result.values.items()),
    ]
    return "\n".join(lines) + "\n"
