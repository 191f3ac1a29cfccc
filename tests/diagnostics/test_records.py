import pytest

from diagnostics.records import Choice, LengthError, Number, Octets, Record, Repeated, Text

CELSIUS = Number("t", 2, per_unit=100, signed=True, optional=True)
WATTS = Number("p", 2, per_unit=1000, optional=True)


@pytest.mark.parametrize(
    ("field", "value", "wire", "back"),
    [
        (CELSIUS, 65.249, "197d", 65.25),
        (CELSIUS, -40, "f060", -40),
        (CELSIUS, None, "8000", None),
        (CELSIUS, float("nan"), "8000", None),
        (CELSIUS, -1000, "8001", -327.67),
        (WATTS, None, "ffff", None),
        (WATTS, 1000, "fffe", 65.534),
        (WATTS, -0.1, "0000", 0),
        (Repeated("r", Record(Number("n", 1))), [{"n": 4}, {"n": 5}], "020405", [{"n": 4}, {"n": 5}]),
    ],
)
def test_coding(field, value, wire, back):
    assert field.encode(value).hex() == wire
    assert field.decode(bytes.fromhex(wire)) == back


@pytest.mark.parametrize(
    ("field", "wire"),
    [(CELSIUS, "8000"), (Choice("c", {0: "off"}), "01"), (Text("t"), "ff"), (Text("t", pattern="a"), "62")],
)
def test_what_decodes_may_still_fail_the_check(field, wire):
    with pytest.raises(ValueError, match=f"{field.name} must be"):
        field.check(field.decode(bytes.fromhex(wire)))


@pytest.mark.parametrize(
    ("last", "wire"),
    [(Octets("o", 1), "0000"), (Octets("o", 1), "00000000"), (Repeated("r", Record(WATTS)), "00000100")],
)
def test_wrong_length(last, wire):
    with pytest.raises(LengthError):
        Record(WATTS, last).decode(bytes.fromhex(wire))


def test_an_open_field_must_come_last():
    with pytest.raises(ValueError, match="last"):
        Record(Text("t"), WATTS)
