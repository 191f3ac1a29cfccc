"""Until when the unit may send. No I/O and no clock."""

import math

from ecu.config.can import CanConfig, ManagementConfig
from ecu.links.frames import WHOLE_ID, Frame

_PARTIAL_NETWORK_INFORMATION = 0x40  # in the control bit vector


class Wakefulness:
    """By `sleep_after_s` the unit's own needs decide, by `nm` only the network does, and by "never" nothing does."""

    def __init__(self, config: CanConfig, now_s: float) -> None:
        self._after_s = config.idle_s
        self._nm = config.nm
        self.until_s = -math.inf if config.nm else now_s + (config.idle_s or math.inf)

    def needed(self, now_s: float) -> None:
        if self._after_s:
            self.until_s = now_s + self._after_s

    def halt(self, now_s: float) -> None:
        """A tester who mutes the bus may have muted its management too, and the time-out then stands still."""
        if self._nm and now_s < self.until_s:
            self.until_s = max(self.until_s, now_s + self._nm.timeout_s)

    def hear(self, frame: Frame, now_s: float) -> None:
        """A frame that `management_mask` let through."""
        if (nm := self._nm) and nm.first_id <= frame.can_id <= nm.last_id and _is_for_us(nm, frame.data):
            at_least_s = nm.repeat_message_s if now_s >= self.until_s else 0
            self.until_s = max(self.until_s, now_s + max(nm.timeout_s, at_least_s))


def management_mask(nm: ManagementConfig) -> int:
    """The ID bits that all frames of the range share."""
    return WHOLE_ID & -1 << (nm.first_id ^ nm.last_id).bit_length()


def _is_for_us(nm: ManagementConfig, data: bytes) -> bool:
    if not nm.pn_mask:
        return True
    if len(data) <= nm.control_byte or not data[nm.control_byte] & _PARTIAL_NETWORK_INFORMATION:
        return nm.all_keep_awake
    return any(byte & mask for byte, mask in zip(data[nm.pn_offset :], nm.pn_mask, strict=False))
