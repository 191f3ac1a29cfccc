"""Every trouble code and what the unit does about it. Control, UDS, MQTT, the ODX export and the docs read this."""

from enum import Enum

CODE_LETTERS = "PCBU"


class Reaction(Enum):
    RECORD = "recorded only"
    DIM = "light capped while it lasts"
    DARK = "light off while it lasts"
    PARK = "dark and parked; resumes by itself"
    RETRY = "powered down, then retried with a capped back-off"
    LATCH = "powered down until an unlocked tester clears the code"


_RECORD, _DIM, _DARK, _PARK, _RETRY, _LATCH = Reaction


def code_text(dtc: int) -> str:
    """As workshops write it: B1A00-98."""
    return f"{CODE_LETTERS[dtc >> 22]}{dtc >> 8 & 0x3FFF:04X}-{dtc & 0xFF:02X}"


class Fault(Enum):
    """`dtc` is the three UDS bytes, `code` the same as workshops write it (B1A00-98)."""

    ARRAY_HOT = 0x9A0098, _PARK, "Mirror array too hot", "Check the heat sink, the vents and the cabin temperature."
    ARRAY_COLD = 0x9A0100, _PARK, "Mirror array too cold", "The picture returns once the unit has warmed."
    DIODE_SHORT = 0x9A0211, _RETRY, "Temperature diode shorted", "Check the diode's traces for a short."
    DIODE_OPEN = 0x9A0213, _RETRY, "Temperature diode open", "Check the DMD's seating and the diode's traces."
    DIODE_JUMP = 0x9A022F, _RETRY, "Temperature reading jumps", "Look for noise or a loose contact at the sensor."
    TEMPERATURE_STALE = 0x9A0231, _RETRY, "No temperature reading", "Check the sensor, its bus and [sensor]."
    DIODE_IMPLAUSIBLE = 0x9A0262, _RETRY, "Diode far colder than its sensor", "Check the diode and the n-factor."
    DIODE_STUCK = 0x9A0264, _RETRY, "Temperature does not answer the light", "Check the diode and the LEDs."
    WRONG_SENSOR = 0x9A0355, _LATCH, "The sensor is not a TMP411", "Check sensor.address and the fitted part."
    POOR_COOLING = 0x9A0492, _RECORD, "The DMD is cooled poorly", "Clean the vents; check the fan and the thermal pad."
    SECOND_THERMOMETER = (
        0x9A0531,
        _RECORD,
        "No second temperature",
        "Check sensor.ambient_input, or the frame with cabin_c.",
    )
    COLD_UNKNOWN = (
        0x9A0631,
        _RETRY,
        "The DMD may be too cold",
        "Its reading is at its lowest. Mend the second thermometer.",
    )
    STORED_TOO_HOT = (
        0x9A0798,
        _RECORD,
        "Too hot even for an unpowered DMD",
        "Find the source of heat, and check the picture.",
    )

    I2C_HUNG = 0x9A1023, _RETRY, "I2C bus hangs", "A chip holds the clock low. Check the bus and its pull-ups."
    I2C_ERROR = 0x9A1081, _RETRY, "Controller does not answer properly", "Check the bus, address and command set."
    SETTINGS_LOST = 0x9A1142, _RETRY, "Controller lost its settings", "Look for supply dips or a second bus master."
    CONTROLLER_RESET = 0x9A1147, _RETRY, "Controller restarted or hangs", "Look for supply dips, and check HOST_IRQ."
    CONTROLLER_ERROR = 0x9A1149, _RETRY, "Controller reports an internal error", "Read the error history."
    CONTROLLER_HOT = 0x9A114B, _RETRY, "Controller reports a temperature overshoot", "Check the cooling."
    NO_BOOT = 0x9A1193, _RETRY, "Controller does not boot", "See the boot stage; check PROJ_ON, HOST_IRQ and power."
    WRONG_CHIP = 0x9A1255, _LATCH, "Controller, DMD or firmware is not the configured one", "Check [chipset]."
    NO_FIRMWARE = 0x9A1341, _RETRY, "Controller stays in its boot code", "Update the controller's firmware."
    PIN_ERROR = 0x9A1449, _RETRY, "PROJ_ON or HOST_IRQ cannot be reached", "Check the GPIO chip and [board]."
    CONTROLLER_PORT = 0x9A1581, _RECORD, "Controller reports an error on one of its ports", "Read the error history."
    EEPROM_WRITES = 0x9A1642, _RETRY, "Controller may store each LED code", "See chipset.accept_eeprom_writes."

    LED_READBACK = 0x9A2062, _RETRY, "LED codes read back wrong", "Check the codes allowed by the firmware."
    LED_FAULT = 0x9A2096, _RETRY, "Controller reports an LED fault", "Check the LEDs and their wiring."
    LED_HOT = 0x9A2198, _DIM, "LEDs near their temperature limit", "Check the LEDs' heat sink and the vents."
    LED_THERMISTOR = 0x9A2231, _DIM, "No LED temperature", "Check the LEDs' thermistor, its wiring and [led_sensor]."
    DMD_LINK = 0x9A3081, _RETRY, "DMD link or start-up error", "Check the DMD's seating and its flex cable."
    DMD_TRAINING = 0x9A3092, _RETRY, "DMD link training failed", "Check the DMD's seating and its flex cable."
    SEQUENCER = 0x9A3149, _RETRY, "Mirror sequencer error", "Check the video timing and the firmware's looks."
    DMD_PARK = 0x9A3293, _LATCH, "DMD failed to park or power down", "Each further cycle may harm it. Service the unit."

    PMIC_WARM = 0x9A404B, _DIM, "PMIC near its thermal limit", "Check the PMIC's cooling."
    PMIC_HOT = 0x9A4098, _RETRY, "PMIC thermal shutdown", "Check the PMIC's cooling."
    PMIC_SUPPLY_LOW = 0x9A4116, _DIM, "PMIC input supply low", "Check the supply and its wiring."
    PMIC_UNDERVOLTAGE = 0x9A4216, _RETRY, "PMIC under-voltage shutdown", "Check the supply and its wiring."
    PMIC_DMD_RAIL = 0x9A431C, _LATCH, "A DMD supply rail is out of range", "Measure the rails before trying again."
    PMIC_PROJ_ON = 0x9A442F, _RECORD, "PMIC saw an edge on PROJ_ON", "Look for noise on PROJ_ON."
    PMIC_ILLUMINATION = 0x9A451C, _RETRY, "An LED converter is out of range", "Check the LEDs and their wiring."
    PMIC_SUPPLY = 0x9A461C, _RETRY, "A PMIC regulator is out of range", "Measure the PMIC's outputs."
    PMIC_LINK = 0x9A4781, _RETRY, "Controller cannot reach the PMIC", "Check the SPI bus between them."

    VIDEO_LOST = 0x9A5031, _DARK, "Video input not locked", "Check the source, its cable and its timing."
    PICTURE_REJECTED = 0x9A5155, _RECORD, "Controller rejected a picture setting", "See the log and [picture]."
    FAN_STALLED = 0x9A6093, _RECORD, "Fan stalled or out of reach", "Check the fan. The light derates as needed."

    CAN_BUS_OFF = 0xC07388, _RECORD, "CAN bus off or interface down", "Check wiring, termination and bit rate."
    VEHICLE_TIMEOUT = 0xC14087, _RECORD, "Vehicle state frame missing", "Check the sender and the frame ID."
    REQUEST_TIMEOUT = 0xC18487, _RECORD, "Projector request frame missing", "Check the sender and the frame ID."
    E2E_COUNTER = 0xC42282, _RECORD, "Received alive counter wrong", "Check the sender's E2E counter."
    E2E_CRC = 0xC42283, _RECORD, "Received CRC wrong", "Check the sender's E2E profile and data ID."
    STORE = 0xF00042, _RECORD, "Stored data cannot be read or written", "Check the state directory; see the log."
    CALIBRATION_LOST = 0xF00054, _DIM, "The LEDs' gains are lost", "Write the calibration again; without one, 1 1 1."
    SUPPLY_LOW = 0xF00316, _PARK, "Vehicle supply too low", "Check the battery."
    SUPPLY_HIGH = 0xF00317, _PARK, "Vehicle supply too high", "Check the charging system."

    def __init__(self, dtc: int, reaction: Reaction, meaning: str, advice: str) -> None:
        self.dtc = dtc
        self.reaction = reaction
        self.meaning = meaning
        self.advice = advice
        self.code = code_text(dtc)

    # Members are looked up in sets on every tick, and Enum's own hash runs in Python.
    __hash__ = object.__hash__


LATCHING = frozenset(fault for fault in Fault if fault.reaction is Reaction.LATCH)


def codes(faults: frozenset[Fault]) -> list[str]:
    return sorted(fault.code for fault in faults)
