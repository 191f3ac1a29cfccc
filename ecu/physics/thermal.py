"""Heat and array temperature: DLP3944-Q1 data sheet 6.6."""

from ecu.config.light import DmdConfig, OpticsConfig


def absorption(dmd: DmdConfig, optics: OpticsConfig, mirrors_on: float = 0.0) -> float:
    """Heat per incident watt. Mirrors that are off, as in a black picture, absorb the most."""
    if dmd.heat_w_per_lm is not None:
        return dmd.heat_w_per_lm * optics.screen_lm_per_w
    black = dmd.absorption or optics.dlp3944_absorption(0.0)
    white = optics.dlp3944_absorption(1.0) if dmd.array_to_diode_k_per_w else black
    return black + (white - black) * mirrors_on


class ThermalPath:
    """From the array to the point where a temperature is measured: the diode, or TP1 on the ceramic."""

    def __init__(self, dmd: DmdConfig, optics: OpticsConfig, *, at_ceramic: bool, mirrors_on: float = 0.0) -> None:
        diode_k_per_w = None if at_ceramic else dmd.array_to_diode_k_per_w
        self.k_per_w = diode_k_per_w or dmd.array_to_ceramic_k_per_w
        self.absorption = absorption(dmd, optics, mirrors_on)
        self._electrical_w = dmd.electrical_w

    def heat_w(self, incident_w: float) -> float:
        return self._electrical_w + self.absorption * incident_w

    def array_c(self, measured_c: float, incident_w: float) -> float:
        return measured_c + self.k_per_w * self.heat_w(incident_w)

    def max_incident_w(self, measured_c: float, array_c: float) -> float:
        """The light that puts the array at `array_c`, if the measured point stays where it is."""
        return max(0.0, ((array_c - measured_c) / self.k_per_w - self._electrical_w) / self.absorption)


def die_k_per_w(dmd: DmdConfig) -> float:
    """From the measured point to the ceramic, which is nothing on a DMD that is measured at TP1."""
    return dmd.array_to_ceramic_k_per_w - dmd.array_to_diode_k_per_w if dmd.array_to_diode_k_per_w else 0.0


def fan_cooling(fan_gain: float, fan_speed: float) -> float:
    """How many times better the cooling is than at rest. `fan_speed` runs from 0 to 1."""
    return 1 + (fan_gain - 1) * fan_speed
