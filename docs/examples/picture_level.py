"""Reports the level of a video to the daemon while it plays.

    ffmpeg -re -i film.mp4 -s 960x540 -pix_fmt rgb24 -f rawvideo - | python picture_level.py STATE_DIR 960 540

A real head unit takes the frames from its compositor, with all overlays, just before it shows them.
"""

import asyncio
import sys
import time

import numpy as np

from ecu.client import Projector

EVERY_S = 0.5  # well within the 2 s after which a report lapses
ROOM = 0.02  # so that a slow fade does not need a report for each frame


def level_of(frame):
    """The mean of each pixel's largest colour value. No mirror is on for longer than that."""
    return float(np.maximum(np.maximum(frame[..., 0], frame[..., 1]), frame[..., 2]).mean()) / 255


async def main(state_dir, width_px, height_px):
    projector, reported, due_s = Projector(state_dir), 0.0, 0.0
    size = 3 * width_px * height_px
    while len(data := await asyncio.to_thread(sys.stdin.buffer.read, size)) == size:
        level = level_of(np.frombuffer(data, np.uint8).reshape(height_px, width_px, 3))
        if level > reported or time.monotonic() >= due_s:  # a brighter frame cannot wait
            reported, due_s = min(1.0, level + ROOM), time.monotonic() + EVERY_S
            reply = await projector.picture_level(reported)
            print(f"{reported:.2f} {reply['unused'] or ''}".strip())


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
