"""A structured-light scan: Gray code for the coarse position, then four fringes for the fine one.

    dlp-ecu demo --chipset dlpc3479 --state-dir /tmp/scanner
    python scanner.py /tmp/scanner

Wire the camera's trigger to TRIG_OUT_2, which is active during each exposure.
"""

import asyncio
import sys

from ecu.client import Projector, Refused


async def scan(state_dir: str) -> None:
    projector = Projector(state_dir)
    await projector.light(power=True, brightness_pct=50)

    timing = {"leds": ["blue"], "pre_dark_us": 500, "post_dark_us": 500}
    loaded = await projector.load_patterns(
        sets=[{"generator": "gray"}, {"generator": "phase", "period_px": 32, "steps": 4}],
        order=[
            {"set": 0, "exposure_us": 4000, **timing},
            {"set": 0, "exposure_us": 4000, "invert": True, **timing},
            {"set": 1, "exposure_us": 8000, **timing},
        ],
    )
    print(f"loaded {loaded['patterns']} patterns in {loaded['bytes']} bytes")

    for view in range(3):
        run = await projector.run_patterns(trigger_out_2_us=0)
        print(f"view {view}: {run['duration_s'] * 1000:.0f} ms at LED codes {run['led_codes']}")


if __name__ == "__main__":
    try:
        asyncio.run(scan(sys.argv[1]))
    except Refused as error:
        sys.exit(f"discard this scan: {error}")
