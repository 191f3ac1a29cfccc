"""The CAN bus, and the vehicle's frames on it."""

from ecu.links.can.link import VehicleLink
from ecu.links.can.opening import check, open_bus

__all__ = ["VehicleLink", "check", "open_bus"]
