"""When mirrors that are powered but see no light are rested. It lengthens their life (TI DLPU081B, standby)."""

from ecu.config import Config
from ecu.config.parts import has, rest_after_s
from ecu.model.values import Request

# Mirrors that rest for want of video are woken now and then to look for it: after so many seconds, and for so many.
# A DLPC34xx in standby cannot tell that it is back. A DLPC431 probably can, and takes longer to be sure.
_DLPC34XX_TRIES_S, _DLPC431_TRIES_S = (4.0, 1.0), (56.0, 4.0)


class Rest:
    def __init__(self, config: Config) -> None:
        self.resting = False
        self.holds = 0  # operations that need the mirrors
        self._after_s = rest_after_s(config.chipset)
        self._tries = not has(config.chipset.controller, "printing")  # a printer is woken by its next layer
        self._pause_s, self._try_s = _DLPC431_TRIES_S if config.chipset.controller == "dlpc431" else _DLPC34XX_TRIES_S
        self._has_standby = config.chipset.controller == "dlpc431" or has(config.chipset.controller, "standby mode")
        self._dark_s = 0.0

    def stir(self) -> None:
        self._dark_s = 0.0

    def needs_power_off(self, request: Request) -> bool:
        """A controller without a standby rests its mirrors by losing power, until something needs them."""
        unneeded = (request.park or not request.brightness_pct) and not (request.update or request.dark)
        return self.resting and unneeded and not self._has_standby

    def update(self, step_s: float, *, dark: bool, idle: bool) -> None:
        """`idle`: light is wanted, but the controller has nothing to show."""
        idle &= self._has_standby
        self._dark_s = self._dark_s + step_s if (dark or idle) and not self.holds else 0.0
        if idle and self._tries and self._dark_s >= self._after_s + self._pause_s:
            self._dark_s = self._after_s - self._try_s
        self.resting = 0 < self._after_s <= self._dark_s
