"""What links can have done by name, through `Hub.perform`."""

from ecu.chipset import Chipset
from ecu.hub import Hub
from ecu.operations import service


def install(hub: Hub, chipset: Chipset) -> None:
    service.install(hub, chipset)
