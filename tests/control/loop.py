"""The supervisor in a closed loop with the thermal plant, and perfect chips between them."""

from ecu.config.reference import reference_config
from ecu.control.reading import Decision, Reading
from ecu.control.supervisor import Supervisor
from ecu.model.values import TICK_S, BootStage, ChipStatus, Request, Temperatures
from ecu.sim.plant import Plant
from ecu.sim.plant_spec import PlantSpec

BOOT_S = 0.35


class Loop:
    def __init__(self, part="dlpc431", config=None, has_chip=True, seed=1, resume_c=None, holdoff=None, **plant):
        self.config = reference_config(part, **config or {})
        self.supervisor = Supervisor(self.config, resume_c, holdoff)
        self.plant = Plant(self.config, PlantSpec(**plant), seed)
        self.has_chip = has_chip
        self.request = Request(power=True)
        self.decision = Decision()
        self.lights_w, self.peak_c, self.if_black_c = [], -273.0, -273.0
        self.reports = False
        self._ticks, self._edge_s, self._level = 0, 0.0, None

    def temperatures(self):
        plant, floor_c = self.plant, 0.0 if self.config.sensor.c_per_count else -64.0
        chip_c = max(floor_c, plant.local_c) if self.has_chip else None
        return Temperatures(max(floor_c, plant.remote_c), chip_c, floor_c=floor_c)

    def reading(self):
        plant, steady_s = self.plant, self._ticks * TICK_S - self._edge_s + 1e-9
        ready = plant.powered and steady_s > BOOT_S
        own_sensor = self.config.sensor.route != "controller"
        return Reading(
            powered=plant.powered,
            steady_s=steady_s,
            host_ready=ready,
            boot_stage=BootStage.CONFIGURED if ready else BootStage(plant.powered),
            led_codes=self.decision.led_codes,
            temperatures=self.temperatures() if ready or own_sensor else None,
            chip=ChipStatus() if ready else None,
            led_c=round(plant.led_c, 1) if ready else None,
            picture_level=self._level,
        )

    def tick(self, **instead):
        """`instead` replaces parts of the true reading."""
        plant, now_s = self.plant, self._ticks * TICK_S
        self.decision = self.supervisor.step(self.reading()._replace(**instead), self.request, now_s)
        if self.decision.powered != plant.powered:
            plant.powered, self._edge_s = self.decision.powered, now_s
        after = self.reading()._replace(**instead)
        self.now = self.supervisor.snapshot(after, self.request, self.decision, None)
        plant.shine(list(self.decision.led_codes or [None] * 3), [1.0] * 3)
        plant.fan_speed = (self.decision.fan_pct or 0) / 100
        self._ticks += 1
        plant.advance(now_s + TICK_S)
        self.lights_w.append(plant.incident_w)
        self._level = (0.0 if plant.fault == "level-wrong" else plant.mirrors_on) if self.reports else None
        if plant.incident_w:
            self.peak_c = max(self.peak_c, plant.array_c)
            self.if_black_c = max(self.if_black_c, self.peak_c, plant.if_black_c)
        return self.now

    def run(self, for_s, **instead):
        for _ in range(round(for_s / TICK_S)):
            self.tick(**instead)
        return self

    def states(self, ticks, **instead):
        return " ".join(self.tick(**instead).state.label for _ in range(ticks))

    def ask(self, **changes):
        self.request = self.request._replace(**changes)
        return self
