"""Prints a small cone, layer by layer, on a DLPC1438 with the FPGA.

dlp-ecu demo --chipset dlpc1438 --state-dir /tmp/printer
python printer.py /tmp/printer
"""

import asyncio
import math
import sys

from ecu.client import Projector, Refused

SIZE_PX = 256  # a window in the middle of the 2560 x 1440 buffer


def disc(radius_px: float) -> bytes:
    middle = (SIZE_PX - 1) / 2
    return bytes(
        255 if math.hypot(x - middle, y - middle) <= radius_px else 0 for y in range(SIZE_PX) for x in range(SIZE_PX)
    )


async def print_cone(state_dir: str) -> None:
    projector = Projector(state_dir)
    await projector.picture(source="external")  # print mode: dark between layers
    await projector.light(power=True, brightness_pct=60)

    for number, radius_px in enumerate((120, 90, 60)):
        seconds = 1.0 if number == 0 else 0.3  # the first layer must stick to the plate
        layer = await projector.expose(seconds, disc(radius_px), width_px=SIZE_PX, x_px=1152, y_px=592)
        print(f"layer {number}: {layer['frames']} frames at {layer['incident_w']:.2f} W")
        # The light is off: lift and lower the plate here.


if __name__ == "__main__":
    try:
        asyncio.run(print_cone(sys.argv[1]))
    except Refused as error:
        sys.exit(f"the print is stopped: {error}")
