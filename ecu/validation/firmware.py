"""Whether the controller's firmware can be replaced, and by what."""

from collections.abc import Iterator

from ecu.config.load import Loaded
from ecu.config.possible_faults import receives
from ecu.control.requests import needed_to_flash
from ecu.core.operations.signature import verifier
from ecu.validation.findings import Finding, choice, error, unreadable


def findings(loaded: Loaded) -> Iterator[Finding]:
    config, chipset = loaded.config, loaded.config.chipset
    if not receives(config, "speed_kph"):
        if chipset.assume_standstill:
            yield choice("chipset.assume_standstill", "the controller's flash can be written in a moving vehicle")
        elif chipset.allow_firmware_update and "speed_kph" in needed_to_flash(config):
            yield error(
                "chipset.allow_firmware_update",
                "an update needs a standing vehicle, so map speed_kph in [can.signals], "
                "or set chipset.assume_standstill = true",
            )
    if key_file := chipset.firmware_key_file:
        yield from unreadable("chipset.firmware_key_file", lambda: verifier(key_file))
        if chipset.allow_unsigned_firmware:
            yield error("chipset.allow_unsigned_firmware", "remove either this or firmware_key_file")
    if not chipset.allow_firmware_update:
        return
    if chipset.controller != "dlpc431":
        yield choice(
            "chipset.allow_firmware_update",
            f"after a power cut during an update, only an SPI programmer can revive the {chipset.controller}",
        )
    if key_file:
        return
    if chipset.allow_unsigned_firmware:
        yield choice("chipset.allow_unsigned_firmware", "any file can be written to the controller as its firmware")
    else:
        yield error(
            "chipset.firmware_key_file",
            "firmware updates are allowed, so name the public key that signs the images, "
            "or set chipset.allow_unsigned_firmware = true to write any image",
        )
