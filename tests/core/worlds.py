"""Random plants, films, requests and faults from the range that docs/safety.md promises."""

import math
import os
import random

from ecu.config.reference import reference_config
from ecu.sim.faults import SIM_FAULTS
from ecu.sim.plant_spec import PlantSpec
from ecu.sim.scenario import Event, Scenario

FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))  # of the soak tests
SENSOR_FAULTS = ("diode-stuck", "diode-stuck", "diode-open", "diode-short", "diode-jump")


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


def _never_darker_behind_a_frozen_reading(events):
    """The one case that an unmeasured board is not promised to survive."""
    frozen, shown, kept = False, 0.0, []
    for event in sorted(events, key=lambda event: event.at_s):
        if event.fault is not None:
            frozen = event.fault == "diode-stuck"
        if event.mirrors_on is None or not frozen or event.mirrors_on >= shown:
            kept.append(event)
            shown = shown if event.mirrors_on is None else event.mirrors_on
    return kept


def true_die_s(plant):
    """The time constant that gets as far as this die in one reading's time, or in half a second if that is longer."""
    at_s, rise_k, package_k = max(0.5, plant.sensor_period_s + 0.05), 0.0, 0.0
    for _ in range(round(at_s / 0.001)):
        leak_w = (rise_k - package_k) / 1.2 if plant.package_j_per_k else rise_k / 2.5
        package_k += (leak_w - package_k / 1.3) / (plant.package_j_per_k or math.inf) * 0.001
        rise_k += (1 - leak_w) / plant.die_j_per_k * 0.001
    return -at_s / math.log(1 - rise_k / 2.5)


def _measured(rng, plant):
    """The true model, with errors as large as `tune` leaves."""
    return {
        "measured": True,
        "sink_k_per_w": plant.sink_k_per_w * rng.uniform(0.97, 1.03),
        "sink_j_per_k": (plant.sink_j_per_k + plant.die_j_per_k + plant.package_j_per_k) * rng.uniform(0.95, 1.05),
        "light_gain": plant.light_gain * rng.uniform(0.98, 1.02),
        "sensor_chip_k": plant.sensor_chip_k + rng.uniform(-0.5, 0.5),
        "sensor_chip_coupling": plant.sensor_chip_coupling,
        "die_s": true_die_s(plant) * rng.uniform(0.9, 1.1),
    }


def random_world(seed, *, tuned, duration_s=400):
    """A unit's config and its scenario."""
    rng = random.Random(seed)
    plant = random_plant(rng)
    events = [*_driving(rng, plant, duration_s), *_pictures(rng, duration_s), *_faults(rng, plant, duration_s)]
    config = reference_config(thermal=_measured(rng, plant) if tuned else {})
    events = events if tuned else _never_darker_behind_a_frozen_reading(events)
    return config, Scenario(duration_s=duration_s, seed=seed, plant=plant, event=tuple(events))
