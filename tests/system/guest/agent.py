"""Runs in the guest and does what the test asks, one JSON line each way."""

import json
import socket
import struct
import subprocess
from pathlib import Path

SOL_CAN_ISOTP, CAN_ISOTP_LL_OPTS = 106, 5  # linux/can/isotp.h
CANFD_MTU = 72


def shell(command):
    done = subprocess.run(
        command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    return done.returncode, done.stdout


def diagnose(request, fd, timeout_s):
    """One exchange on the kernel's own ISO-TP socket. The reply in hex, or None."""
    with socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_ISOTP) as tester:
        if fd:
            tester.setsockopt(SOL_CAN_ISOTP, CAN_ISOTP_LL_OPTS, struct.pack("BBB", CANFD_MTU, 64, 0))
        tester.settimeout(timeout_s)
        try:
            tester.bind(("vcan0", 0x7E8, 0x7E0))
            tester.send(bytes.fromhex(request))
            while (reply := tester.recv(4096))[:3:2] == b"\x7f\x78":  # response pending
                pass
        except OSError:
            return None
        return reply.hex()


def hear(can_id, timeout_s):
    """The data of the next frame with this ID in hex, or None."""
    with socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW) as listener:
        listener.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
        listener.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FILTER, struct.pack("II", can_id, socket.CAN_SFF_MASK))
        listener.settimeout(timeout_s)
        try:
            listener.bind(("vcan0",))
            frame = listener.recv(CANFD_MTU)
        except OSError:
            return None
        return frame[8 : 8 + frame[4]].hex()


with Path("/dev/virtio-ports/agent").open("r+b", buffering=0) as port:
    for line in open(port.fileno(), closefd=False):  # noqa: SIM115
        name, *arguments = json.loads(line)
        answer = json.dumps({"shell": shell, "diagnose": diagnose, "hear": hear}[name](*arguments)).encode() + b"\n"
        while answer:
            answer = answer[port.write(answer) :]
