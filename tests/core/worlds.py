"""Random plants, films, requests and faults from the range that docs/safety.md promises."""

import asyncio
import math
import os
import random
from contextlib import closing
from typing import NamedTuple

from ecu.config.reference import reference_config
from ecu.core.store import Store
from ecu.core.unit import Unit
from ecu.model.values import TICK_S
from ecu.sim.faults import SIM_FAULTS
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Event, Scenario
from ecu.sim.virtual_time import run_virtual
from ecu.sim.world import open_world
from ecu.tools.quiet import without_logging

FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))  # of the soak tests
SENSOR_FAULTS = ("diode-stuck", "diode-stuck", "diode-open", "diode-short", "diode-jump", "level-wrong", "level-wrong")
MODES = ("untuned", "tuned", "reported")


def _between(rng, low, high):
    """The corners are where things break, so they come up half the time."""
    return rng.choice([low, high, rng.uniform(low, high), rng.uniform(low, high)])


def _cabin_c(rng):
    return rng.choice([rng.uniform(-40, 110), rng.uniform(60, 100), rng.uniform(70, 95), rng.uniform(70, 90)])


def random_plant(rng):
    light_die = rng.random() < 0.6
    return PlantSpec(
        start_c=_cabin_c(rng),
        die_j_per_k=_between(rng, 0.1, 0.3) if light_die else _between(rng, 0.3, 2),
        package_j_per_k=rng.choice([0, 1, 1]) if light_die else 0,
        sink_j_per_k=_between(rng, 20, 80),
        sink_k_per_w=_between(rng, 1.5, 6),
        light_gain=_between(rng, 0.9, 1.1),
        sensor_offset_k=_between(rng, -1, 1),
        sensor_noise_k=_between(rng, 0, 0.4),
        sensor_step_k=rng.choice([1, 1, 0.25, 0.0625]),
        sensor_period_s=rng.choice([0.125, 0.125, 0.5, 1]),
        sensor_chip_k=_between(rng, 0, 10),
        sensor_chip_coupling=_between(rng, 0, 0.4),
    )


def _pictures(rng, duration_s):
    """Stretches of film, still pages and slow fades. Most end in a cut to black, which is the worst that can follow."""
    at_s = 0.0
    while at_s < duration_s:
        kind, start_s, end_s = rng.choice(["film", "film", "page", "fade"]), at_s, at_s + rng.uniform(30, 300)
        level = _between(rng, 0, 1)
        while at_s < end_s:
            if kind == "film":
                yield Event(at_s=at_s, mirrors_on=0 if rng.random() < 0.12 else rng.betavariate(0.9, 2.6))
                at_s += max(0.5, rng.lognormvariate(1.4, 0.9))
            else:
                yield Event(
                    at_s=at_s, mirrors_on=level * ((at_s - start_s) / (end_s - start_s) if kind == "fade" else 1)
                )
                at_s += 5
        if rng.random() < 0.7:
            yield Event(at_s=at_s, mirrors_on=0)
            at_s += rng.uniform(3, 60)


def _faults(rng, plant, duration_s):
    """One at a time. Lost cooling is one of them."""
    at_s = 0.0
    while (at_s := at_s + rng.expovariate(1 / 80)) < duration_s:
        kind, start_s = rng.choice(["cooling", "sensor", "any"]), at_s
        at_s += rng.choice([math.exp(rng.uniform(-2, 4.5)), rng.uniform(60, 400)])
        if kind == "cooling":
            yield Event(at_s=start_s, sink_k_per_w=plant.sink_k_per_w * _between(rng, 1.2, 2))
            yield Event(at_s=at_s, sink_k_per_w=plant.sink_k_per_w)
        else:
            yield Event(at_s=start_s, fault=rng.choice(SIM_FAULTS if kind == "any" else SENSOR_FAULTS))
            yield Event(at_s=at_s, fault="none")


def _driving(rng, plant, duration_s):
    yield Event(at_s=0, power=True, brightness_pct=100)
    at_s, cabin_c = 0.0, plant.start_c
    while (at_s := at_s + rng.expovariate(1 / rng.choice([10, 60, 200]))) < duration_s:
        kind = rng.choice(["power", "brightness", "cabin"])
        if kind == "power":
            yield Event(at_s=at_s, power=False)
            yield Event(at_s=at_s + rng.choice([0.1, 0.3, 1, 10, 60]), power=True)
        elif kind == "brightness":
            yield Event(at_s=at_s, brightness_pct=rng.choice([0, rng.uniform(0, 100)]))
            yield Event(at_s=at_s + rng.uniform(1, 60), brightness_pct=100)
        else:
            before_c, cabin_c = cabin_c, _cabin_c(rng)
            yield Event(at_s=at_s, ambient_c=cabin_c, over_s=abs(cabin_c - before_c) * rng.uniform(1, 10))


def _restarts(rng, duration_s):
    """When the daemon ends, and for how long. An ECU reset takes no time, and testers send several in a row."""
    at_s = 0.0
    while (at_s := at_s + rng.expovariate(1 / rng.choice([3, 60, 200]))) < duration_s:
        down_s = rng.choice([0, 0, 2, rng.uniform(0, 60)])
        yield at_s, down_s
        at_s += down_s


def true_die_s(plant):
    """The time constant that gets as far as this die in one reading's time, or in half a second if that is longer."""
    at_s, rise_k, package_k = max(0.5, plant.sensor_period_s + 0.05), 0.0, 0.0
    for _ in range(round(at_s / 0.001)):
        leak_w = (rise_k - package_k) / 1.2 if plant.package_j_per_k else rise_k / 2.5
        package_k += (leak_w - package_k / 1.3) / (plant.package_j_per_k or math.inf) * 0.001
        rise_k += (1 - leak_w) / plant.die_j_per_k * 0.001
    return -at_s / math.log(1 - rise_k / 2.5)


def true_model(plant):
    return {
        "measured": True,
        "sink_k_per_w": plant.sink_k_per_w,
        "sink_j_per_k": plant.sink_j_per_k + plant.die_j_per_k + plant.package_j_per_k,
        "light_gain": plant.light_gain,
        "sensor_chip_k": plant.sensor_chip_k,
        "sensor_chip_coupling": plant.sensor_chip_coupling,
        "die_s": true_die_s(plant),
        "slowest_die_s": 2.5 * plant.die_j_per_k + 1.3 * plant.package_j_per_k,
    }


def _nearly_true_model(rng, plant):
    """With errors at least as large as `tune` leaves."""
    model = true_model(plant)
    errors = {"sink_k_per_w": 0.03, "sink_j_per_k": 0.05, "light_gain": 0.02, "die_s": 0.1, "slowest_die_s": 0.1}
    for key, error in errors.items():
        model[key] *= 1 + rng.uniform(-error, error)
    return model | {"sensor_chip_k": plant.sensor_chip_k + rng.uniform(-0.5, 0.5)}


def tuned_model(plant):
    """What `tune` measures in a room at 25 °C."""
    from ecu.tools.tune.fit import fit
    from ecu.tools.tune.recording import Recording, record_simulated

    room, recorded = Scenario(duration_s=1, plant=plant.model_copy(update={"start_c": 25.0})), {}
    record_simulated(reference_config(), room, 20, recorded.update)
    result = fit(Recording.model_validate(recorded))
    assert result.problem is None
    return {"measured": True} | result.values


def random_world(seed, mode, *, real_tune=False, duration_s=400):
    """A unit's config, its scenario and its daemon's restarts. The sensor reads a full kelvin low."""
    rng = random.Random(seed)
    plant = random_plant(rng).model_copy(update={"sensor_offset_k": -1.0})
    events = [*_driving(rng, plant, duration_s), *_pictures(rng, duration_s), *_faults(rng, plant, duration_s)]
    restarts = list(_restarts(rng, duration_s))
    thermal = {} if mode == "untuned" else tuned_model(plant) if real_tune else _nearly_true_model(rng, plant)
    config = reference_config(thermal=thermal, board={"report_picture": mode == "reported"})
    return config, Scenario(duration_s=duration_s, seed=seed, plant=plant, event=tuple(events)), restarts


class Outcome(NamedTuple):
    if_black_c: float  # the hottest that a cut to black could have made the array, at any moment of light
    codes: set
    broken_rules: dict


def play(config, scenario, restarts=(), watch=lambda plant, snapshot: None):
    """The real loop and drivers. A new daemon gets only what the last one had stored before it was told to stop."""
    peaks_c, codes, hubs = [-273.0], set(), []

    async def measure(board):
        await asyncio.sleep(TICK_S - 1e-6)
        while True:
            board.advance()
            if board.plant.incident_w:
                peaks_c.append(max(board.plant.array_c, board.plant.if_black_c))
            codes.update(hubs[-1].snapshot.faults)
            watch(board.plant, hubs[-1].snapshot)
            await asyncio.sleep(TICK_S)

    async def main():
        with open_world(config, scenario) as world, closing(Store(None)) as store:
            measuring = asyncio.create_task(measure(world.board))
            for end_s, down_s in (*restarts, (scenario.duration_s, 0)):
                unit = Unit(world.config, world.board.board(), store)
                hubs.append(unit.hub)
                world.attach(unit.hub)
                control = asyncio.create_task(unit.run())
                await asyncio.sleep(end_s - world.board.advance())
                stored_c = store.get("resume_c")
                unit.loop.stop()
                await control
                await store.put("resume_c", stored_c)
                await asyncio.sleep(down_s)
            assert not measuring.done()
            measuring.cancel()
        return Outcome(max(peaks_c), codes, world.board.violations)

    with without_logging():
        return run_virtual(main())
