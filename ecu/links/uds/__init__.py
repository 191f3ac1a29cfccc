"""UDS on CAN: the projector's catalogue, served by the `diagnostics` library."""

from ecu.links.uds.link import UdsLink

__all__ = ["UdsLink"]
