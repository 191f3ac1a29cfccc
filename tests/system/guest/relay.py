"""Runs in the guest: passes each UHID event to the test, and the test's answer to the kernel.

The CP2112 driver gives up on an answer after 50 ms. This process spins at real-time priority on the guest's only CPU
until it has one, so the driver cannot look before the answer is there, however loaded the host is.

To save round trips, the answer to an I2C transfer holds all the input reports that the driver will then ask for.
"""

import os
from contextlib import suppress
from pathlib import Path

OUTPUT, ASKS_FOR_INPUT, INPUT_BYTES = 6, (0x12, 0x15), 70

os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(50))
Path("/proc/sys/kernel/sched_rt_runtime_us").write_text("-1")
uhid = os.open("/dev/uhid", os.O_RDWR)
port = os.open("/dev/virtio-ports/board", os.O_RDWR | os.O_NONBLOCK)


def receive(count):
    data = b""
    while len(data) < count:
        with suppress(BlockingIOError):
            data += os.read(port, count - len(data))
    return data


def ask(data):
    while data:
        with suppress(BlockingIOError):
            data = data[os.write(port, data) :]
    return receive(int.from_bytes(receive(2), "big"))


event = bytes(128)  # asks for the device's description
while True:
    if event[0] != OUTPUT:
        if answer := ask(event):
            os.write(uhid, answer)
    elif event[4] not in ASKS_FOR_INPUT:
        inputs = ask(event)
    else:
        os.write(uhid, inputs[:INPUT_BYTES])
        inputs = inputs[INPUT_BYTES:]
    event = os.read(uhid, 128)
