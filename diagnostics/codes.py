"""The numbers of UDS (ISO 14229-1)."""

from enum import IntEnum, IntFlag

POSITIVE = 0x40  # added to the service ID
NEGATIVE = 0x7F
SUPPRESS = 0x80  # in a sub-function: no positive reply wanted
ALL_CODES = 0xFFFFFF
ALL_RECORDS = 0xFF


class Sid(IntEnum):
    SESSION_CONTROL = 0x10
    ECU_RESET = 0x11
    CLEAR_CODES = 0x14
    READ_CODES = 0x19
    READ_DATA = 0x22
    SECURITY_ACCESS = 0x27
    COMMUNICATION_CONTROL = 0x28
    WRITE_DATA = 0x2E
    IO_CONTROL = 0x2F
    ROUTINE_CONTROL = 0x31
    REQUEST_DOWNLOAD = 0x34
    TRANSFER_DATA = 0x36
    TRANSFER_EXIT = 0x37
    TESTER_PRESENT = 0x3E
    CODE_SETTING = 0x85


class Session(IntEnum):
    DEFAULT = 1
    PROGRAMMING = 2
    EXTENDED = 3


class ResetKind(IntEnum):
    HARD = 1
    KEY_OFF_ON = 2
    SOFT = 3


class Report(IntEnum):
    COUNT_BY_STATUS = 0x01
    BY_STATUS = 0x02
    FREEZE_FRAME_LIST = 0x03
    FREEZE_FRAMES = 0x04
    EXTENDED_DATA = 0x06
    SUPPORTED = 0x0A
    DETECTION_COUNTERS = 0x14


class SecurityStep(IntEnum):
    REQUEST_SEED = 1
    SEND_KEY = 2


class Communication(IntEnum):
    ENABLE = 0
    DISABLE_TX = 1
    DISABLE_RX = 2
    DISABLE = 3


class Control(IntEnum):
    RETURN = 0
    DEFAULT = 1
    FREEZE = 2
    ADJUST = 3


class RoutineStep(IntEnum):
    START = 1
    STOP = 2
    RESULTS = 3


class Setting(IntEnum):
    ON = 1
    OFF = 2


class Status(IntFlag):
    """A trouble code's status byte. Bit 7, the warning indicator, is not supported."""

    FAILED = 0x01
    FAILED_THIS_CYCLE = 0x02
    PENDING = 0x04
    CONFIRMED = 0x08
    UNTESTED_SINCE_CLEAR = 0x10
    FAILED_SINCE_CLEAR = 0x20
    UNTESTED_THIS_CYCLE = 0x40


class Nrc(IntEnum):
    GENERAL_REJECT = 0x10
    UNKNOWN_SERVICE = 0x11
    UNKNOWN_SUB_FUNCTION = 0x12
    WRONG_LENGTH = 0x13
    REPLY_TOO_LONG = 0x14
    BUSY = 0x21
    CONDITIONS_NOT_MET = 0x22
    OUT_OF_SEQUENCE = 0x24
    OUT_OF_RANGE = 0x31
    LOCKED = 0x33
    WRONG_KEY = 0x35
    TOO_MANY_ATTEMPTS = 0x36
    DELAY_RUNNING = 0x37
    DOWNLOAD_REFUSED = 0x70
    TRANSFER_SUSPENDED = 0x71
    STORING_FAILED = 0x72
    WRONG_BLOCK_COUNTER = 0x73
    REPLY_PENDING = 0x78
    SUB_FUNCTION_NOT_IN_SESSION = 0x7E
    SERVICE_NOT_IN_SESSION = 0x7F
    TOO_HOT = 0x86
    TOO_COLD = 0x87
    SPEED_TOO_HIGH = 0x88
    VOLTAGE_TOO_HIGH = 0x92
    VOLTAGE_TOO_LOW = 0x93


class Negative(Exception):
    """Raise it anywhere below the server to refuse the request. The server keeps `reason` for a tester to read."""

    def __init__(self, nrc: Nrc, reason: str = "") -> None:
        super().__init__(reason or nrc.name)
        self.nrc = nrc
        self.reason = reason


def require(condition: object, nrc: Nrc) -> None:
    if not condition:
        raise Negative(nrc)
