"""What links can have done by name, through `Hub.perform`."""

from ecu.chipset import Chipset
from ecu.config.parts import has
from ecu.hub import Hub
from ecu.operations import firmware, picture, service
from ecu.operations.desk import Desk


def install(hub: Hub, chipset: Chipset) -> None:
    service.install(hub, chipset)
    desk = Desk(hub, chipset)
    picture.install(desk)
    firmware.install(desk)
    if has(desk.part, "light control"):
        from ecu.operations import patterns

        patterns.install(desk)
    else:
        desk.lacks("light control", "patterns_load", "patterns_run", "patterns_stream")
    if has(desk.part, "printing"):
        from ecu.operations import printing

        printing.install(desk)
    else:
        desk.lacks("printing", "expose")
