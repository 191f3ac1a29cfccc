"""Every DID, routine and download region. `numbering` makes one unit's catalogue out of this.

Numbers, names and layouts are public: append, never change. The trouble codes are `ecu.model.faults.Fault`.
"""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

from diagnostics.application import ACTIVE_SESSION_DID, Access, Catalogue, DataId, Region, Routine
from diagnostics.codes import Session
from diagnostics.records import Choice, Field, Number, Octets, Record, Repeated, Text
from ecu.config.picture import TEST_PATTERNS
from ecu.links.frames import Discard
from ecu.model.values import WEAR_BANDS_C, BootStage, Labelled, Limit, Snapshot, State

SYSTEM_NAME = "dlp-ecu"
UNKNOWN = "unknown"
SELF_TEST_CHECKS = ("identity", "link_training", "errors", "sensor", "led_readback")
ERROR_KINDS = ("command", "operational", "initialisation")
BAND_FIELDS = {edge_c: f"from_{'minus_' * (edge_c < 0)}{abs(edge_c)}_c_s" for edge_c in WEAR_BANDS_C}

_EXTENDED = Access(frozenset({Session.EXTENDED}), needs_unlock=True)
_PROGRAMMING = Access(frozenset({Session.PROGRAMMING}), needs_unlock=True)
_EITHER = Access(_EXTENDED.sessions | _PROGRAMMING.sessions, needs_unlock=True)

_data: list[DataId] = []
FROM_SNAPSHOT: dict[str, Callable[[Snapshot], Any]] = {}


def _did(number: int, name: str, description: str, *fields: Field, **access: Access) -> DataId:
    _data.append(DataId(number, name, description, Record(*fields), **access))
    return _data[-1]


def _value(number: int, field: Field, description: str, **access: Access) -> DataId:
    return _did(number, field.name, description, field, **access)


def _live(number: int, field: Field, description: str, get: Callable[[Snapshot], Any] | None = None) -> DataId:
    """One value of the snapshot: by default, that of the field's name."""
    FROM_SNAPSHOT[field.name] = get or attrgetter(field.name)
    return _value(number, field, description)


def _choice(name: str, labels: Iterable[str], *, unknown: bool = False) -> Choice:
    return Choice(name, dict(enumerate(labels)) | ({0xFF: UNKNOWN} if unknown else {}))


def _enum(name: str, members: type[Labelled]) -> Choice:
    return Choice(name, {member.value: member.label for member in members})


def _flag(name: str) -> Choice:
    return _choice(name, ("no", "yes"), unknown=True)


def flag(value: bool | None) -> str:
    return UNKNOWN if value is None else "yes" if value else "no"


def _celsius(name: str) -> Number:
    return Number(name, 2, "°C", per_unit=100, signed=True, optional=True)


def _watts(name: str) -> Number:
    return Number(name, 2, "W", per_unit=1000, optional=True)


def _percent(name: str, *, optional: bool = False) -> Number:
    return Number(name, 2, "%", per_unit=100, optional=optional, limits=(0, 100))


def _seconds(name: str) -> Number:
    return Number(name, 4, "s")


STATE = _live(0x0100, _enum("state", State), "Lifecycle state.", lambda now: now.state.label)
ARRAY_TEMP = _live(0x0101, _celsius("array_temp_c"), "Mirror array temperature, calculated.")
DIODE_TEMP = _live(0x0102, _celsius("diode_temp_c"), "Diode temperature; TP1 on a DMD without a diode.")
INCIDENT = _live(0x0103, _watts("incident_w"), "Light on the DMD.")
LIMIT = _live(0x0104, _watts("limit_w"), "Most light that is allowed now.")
LIMITED_BY = _live(0x0105, _enum("limited_by", Limit), "What sets that limit.", lambda now: now.limited_by.label)
REQUESTED = _live(0x0106, _watts("requested_w"), "Light that is asked for.")
SENSOR_TEMP = _live(0x0107, _celsius("sensor_temp_c"), "Temperature of the sensor chip itself.")
LED_CODES = _did(
    0x0108,
    "led_codes",
    "LED drive codes; not available while dark.",
    *(Number(colour, 2, optional=True) for colour in ("red", "green", "blue")),
)
_live(0x0109, Number("fan_rpm", 2, "rpm", optional=True), "Fan speed.")
BOOT_STAGE = _live(
    0x010A,
    _enum("boot_stage", BootStage),
    "Last step that the latest boot completed.",
    lambda now: now.boot_stage.label,
)
UPTIME = _live(0x010B, _seconds("uptime_s"), "Time since the daemon started or was reset.")
_live(0x010C, _flag("powered"), "The chipset has power.", lambda now: flag(now.powered))
_live(0x010D, _flag("parked"), "The mirrors are parked.", lambda now: flag(now.parked))
_live(
    0x010E,
    _choice("source", ("config", "can", "mqtt", "local", "tester")),
    "Who asked for the present power and brightness.",
    lambda now: now.request.source.value,
)
INHIBIT = _live(
    0x010F, Text("inhibit"), "Why the vehicle forbids power, or `none`.", lambda now: now.request.inhibit or "none"
)

POWER = _value(0x0110, _choice("power", ("off", "on")), "Power request in force.", write=_EXTENDED, control=_EXTENDED)
BRIGHTNESS = _value(
    0x0111, _percent("brightness_pct"), "Brightness request in force.", write=_EXTENDED, control=_EXTENDED
)
FAN = _value(0x0112, _percent("fan_pct", optional=True), "Fan drive. An override is a floor.", control=_EXTENDED)
CLOCK = _value(0x0113, _seconds("clock_s"), "The head unit's clock, in Unix time.")
SUPPLY = _live(
    0x0114,
    Number("supply_v", 2, "V", per_unit=100, optional=True),
    "The vehicle's supply, as its network reports it.",
    lambda now: now.request.vehicle.supply_v,
)
ODOMETER = _live(
    0x0115,
    Number("odometer_km", 4, "km", per_unit=10, optional=True),
    "The vehicle's odometer, if it is mapped.",
    lambda now: now.request.vehicle.odometer_km,
)
_live(0x0116, _celsius("led_temp_c"), "Temperature at the LEDs' thermistor.")
_live(
    0x0117,
    Number("cooling_excess_k", 2, "K", per_unit=100, signed=True, optional=True),
    "How far the DMD lastingly runs above its thermal model.",
)

CONTROLLER = _value(0x0120, Text("controller"), "The configured display controller.")
CHIP_IDS = _did(
    0x0121,
    "chip_ids",
    "What the chips reported at the latest boot.",
    *(Number(name, 4, optional=True) for name in ("controller_id", "dmd_id", "pmic_id")),
)
CONTROLLER_FIRMWARE = _live(
    0x0122,
    Text("controller_firmware"),
    "The controller's firmware version, or `unknown`.",
    lambda now: (now.identity and now.identity.firmware_version) or UNKNOWN,
)
CONTROLLER_FLASH = _live(
    0x0123,
    Text("controller_flash"),
    "The version of its flash image, or `unknown`.",
    lambda now: (now.identity and now.identity.flash_version) or UNKNOWN,
)
CHIP_STATUS = _did(
    0x0124,
    "chip_status",
    "The status registers of the controller and the PMIC.",
    _flag("leds_on"),
    _flag("video_locked"),
    *(Number(name, 4, optional=True) for name in ("status_bits", "error_bits", "pmic_bits")),
)
ERROR_HISTORY = _value(
    0x0125,
    Repeated("error_history", Record(Number("code", 4), _choice("kind", ERROR_KINDS, unknown=True))),
    "The controller's own error log. Refused while the chipset is off.",
)
SIMULATED = _value(0x0126, _flag("simulated"), "The board is simulated, so no value is a measurement.")

POWERED_TIME = _value(0x0130, _seconds("powered_s"), "Time with power over the DMD's life.")
WEAR = _did(
    0x0131,
    "wear",
    "The DMD's wear record. `landed_on_pct` is an estimate.",
    *map(_seconds, ("powered_s", "lit_s", "derated_s")),
    _percent("landed_on_pct", optional=True),
    Number("normal_shutdowns", 4),
    Number("unclean_shutdowns", 4),
    _celsius("min_array_c"),
    _celsius("max_array_c"),
    _watts("max_incident_w"),
)
WEAR_BANDS = _did(
    0x0132, "wear_bands", "Time with power in each band of array temperature.", *map(_seconds, BAND_FIELDS.values())
)

CALIBRATION = _did(
    0x0140,
    "calibration",
    "Measured light over the configured LED curves. Stored. With a gain under 1, reported watts are upper bounds.",
    *(Number(f"{colour}_gain", 2, per_unit=10_000, limits=(0.8, 1.25)) for colour in ("red", "green", "blue")),
    write=_EXTENDED,
)
REFUSAL = _value(0x0150, Text("refusal"), "The reason for the latest negative reply, or `none`.")
CONFIG_HASH = _value(0x0151, Octets("config_hash", 32), "Hash of the config in force, as in the MQTT identity.")
DISCARDS = _did(
    0x0160,
    "can_discards",
    "Received frames and values that did not count since the start, by reason.",
    *(Number(reason.value, 4) for reason in Discard),
)
DISCARD_LIST = _value(0x0161, Text("can_discard_list"), "The same by message or signal, most first, or `none`.")

FINGERPRINTS = tuple(
    _value(
        number, Octets(name), "Who flashed the unit: up to 64 bytes, zero until written. Stored.", write=_PROGRAMMING
    )
    for number, name in ((0xF15A, "fingerprint"), (0xF184, "application_fingerprint"))
)
SESSION = _value(
    ACTIVE_SESSION_DID,
    Choice("session", {session.value: session.name.lower() for session in Session}),
    "Active diagnostic session.",
)
PART_NUMBER = _value(0xF187, Text("part_number"), "`uds.part_number`, or `unknown`.")
SOFTWARE_VERSION = _value(0xF189, Text("software_version"), "Version of dlp-ecu.")
SERIAL_NUMBER = _value(0xF18C, Text("serial_number"), "`uds.serial_number`, or the unit's name.")
VIN = _value(
    0xF190,
    Text("vin", 17, pattern="[0-9A-HJ-NPR-Z]{17}", rule="17 digits and capital letters other than I, O and Q"),
    "Vehicle identification number; zeros until written. Stored.",
    write=_EITHER,
)
SYSTEM = _value(0xF197, Text("system_name"), f"`{SYSTEM_NAME}`.")

FREEZE_FRAME = (
    STATE, ARRAY_TEMP, DIODE_TEMP, INCIDENT, LIMIT, LIMITED_BY, REQUESTED, SENSOR_TEMP, BOOT_STAGE, UPTIME, CLOCK,
    POWERED_TIME, SUPPLY, ODOMETER,
)  # fmt: skip

_routines: list[Routine] = []


def _routine(
    number: int, name: str, description: str, access: Access, *options: Field, results: Iterable[Field] = ()
) -> Routine:
    status = Choice("status", {1: "running", 2: "done", 3: "failed", 4: "stopped"})
    _routines.append(
        Routine(number, name, description, access, Record(*options), Record(status, *results, Text("detail")))
    )
    return _routines[-1]


def _flash_step(
    number: int, name: str, description: str, access: Access, *options: Field, results: Iterable[Field] = ()
) -> Routine:
    """Flash tools wait for the reply to the start, and take 0 for success."""
    status = Choice("status", {0: "done", 1: "running", 3: "failed", 4: "stopped"})
    record = Record(status, *results, Text("detail"))
    _routines.append(Routine(number, name, description, access, Record(*options), record, awaited=True))
    return _routines[-1]


def _operation(number: int, name: str, description: str, access: Access = _EITHER) -> Routine:
    """The daemon's operation of that name, with JSON for its arguments and, in `detail`, for its result."""
    attachment = _choice("attachment", ("none", "data", "arguments"))
    return _routine(number, name, description, access, attachment, Text("arguments"))


SELF_TEST = _routine(
    0x0200,
    "self_test",
    "Check the chipset without disturbing the picture.",
    Access(),
    results=[_choice(check, ("not_run", "passed", "failed")) for check in SELF_TEST_CHECKS],
)
TEST_PATTERN = _routine(
    0x0201,
    "test_pattern",
    "Show a test pattern until stopped or the session ends.",
    _EXTENDED,
    _choice("pattern", TEST_PATTERNS),
)
PARK = _routine(0x0202, "park", "Go dark and park the mirrors, until stopped or the session ends.", _EXTENDED)
UNPARK = _routine(0x0203, "unpark", "End the tester's park. Fails if protection keeps the DMD parked.", _EXTENDED)
OPERATIONS = (
    _operation(0x0210, "picture", "Read or change picture settings. Changes last until the daemon restarts."),
    _operation(0x0211, "video_status", "Read the video input's lock and timing.", Access()),
    _operation(0x0212, "patterns_load", "Build an internal pattern block and write it to the controller's flash."),
    _operation(0x0213, "patterns_run", "Run the internal patterns."),
    _operation(0x0214, "patterns_stream", "Show external patterns for a time."),
    _operation(0x0215, "expose", "Expose one layer."),
)
PRECONDITIONS = _flash_step(
    0x0221, "check_preconditions", "Check that the vehicle and the temperature allow an update.", Access()
)
ERASE = _flash_step(
    0xFF00,
    "erase_memory",
    "Begin an update, and drop an earlier download. There is one memory, so an address and a size are not read.",
    _PROGRAMMING,
    Octets("memory"),
)
CHECK_IMAGE = _flash_step(
    0xFF01,
    "check_image",
    "Check the downloaded image, against a CRC-32 or SHA-256 if one is given. Then write and verify the flash.",
    _PROGRAMMING,
    Octets("checksum"),
    results=(
        _choice("stage", ("idle", "waiting", "erasing", "writing", "verifying", "done", "failed")),
        Number("done_bytes", 4),
        Number("total_bytes", 4),
    ),
)

FIRMWARE = Region(0x0000_0000, "firmware", "A whole image of the controller's flash.", 64 << 20)
ATTACHMENT = Region(0x1000_0000, "attachment", "A layer image, or JSON arguments too long for a request.", 16 << 20)

CATALOGUE = Catalogue(_data, _routines, (FIRMWARE, ATTACHMENT))
