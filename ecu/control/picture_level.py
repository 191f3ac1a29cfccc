"""How bright the head unit says that its picture is at most, from 0 for black to 1 for white."""

import math

LAPSES_AFTER_S = 2.0  # so that one report a second may be a second late


class PictureLevel:
    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._latest = self._highest = 1.0
        self._until_s = -math.inf

    def report(self, level: float, now_s: float) -> None:
        self._highest = max(self._highest, level)
        self._latest, self._until_s = level, now_s + LAPSES_AFTER_S

    def since_last_tick(self, now_s: float) -> float | None:
        """The highest level in that time, or None if no report stands."""
        if now_s >= self._until_s:
            self.forget()
            return None
        highest, self._highest = self._highest, self._latest
        return highest
