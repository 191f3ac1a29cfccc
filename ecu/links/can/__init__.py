"""The CAN bus, and the vehicle's frames on it."""

from ecu.links.can.opening import open_bus

__all__ = ["open_bus"]
