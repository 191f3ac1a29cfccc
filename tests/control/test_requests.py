import pytest

from ecu.config.light import StartupConfig
from ecu.config.reference import reference_config
from ecu.control.requests import MOVING, Overrides, Requests, needed_to_flash
from ecu.model.errors import BadArgument
from ecu.model.values import Request, Source, Vehicle


@pytest.fixture
def requests():
    return Requests(StartupConfig(power=True, brightness_pct=80))


def test_the_latest_to_ask_wins_each_value(requests):
    assert requests.resolve() == Request(True, 80, Source.CONFIG)
    requests.ask(Source.CAN, brightness_pct=0)
    assert requests.resolve() == Request(True, 0, Source.CAN)
    requests.ask(Source.LOCAL, brightness_pct=100)
    requests.ask(Source.MQTT, power=False)
    assert requests.resolve() == Request(False, 100, Source.MQTT)
    requests.ask(Source.CAN, power=True)
    assert requests.resolve().power


@pytest.mark.parametrize("brightness_pct", [-0.1, 100.1, float("nan")])
def test_a_bad_brightness_changes_nothing(requests, brightness_pct):
    with pytest.raises(BadArgument, match="0 to 100"):
        requests.ask(Source.CAN, False, brightness_pct)
    assert requests.resolve() == Request(True, 80, Source.CONFIG)


def test_a_tester_beats_the_others_and_automatic_dimming(requests):
    requests.ambient_factor = 0.5
    requests.tester = Overrides(brightness_pct=90, fan_pct=60, park=True)
    assert requests.resolve() == Request(True, 90, Source.TESTER, park=True, fan_pct=60)
    requests.tester = Overrides(power=False)
    assert requests.resolve() == Request(False, 40, Source.TESTER)


def test_the_vehicle_beats_everyone(requests):
    requests.tester.power = True
    requests.inhibit("ignition off", True)
    requests.inhibit("Body missing", True)
    requests.inhibit("ignition off", False)
    assert (requests.resolve().power, requests.resolve().inhibit) == (False, "Body missing")
    requests.inhibit("Body missing", False)
    assert requests.resolve().power


@pytest.mark.parametrize(
    ("reason", "may_start", "goes_on"),
    [
        ("Body missing", True, True),
        ("ignition off", False, True),
        ("crank", False, True),
        ("supply low", False, False),
        ("supply high", False, False),
    ],
)
def test_an_update_yields_to_fewer_inhibits_and_once_begun_only_to_the_supply(requests, reason, may_start, goes_on):
    requests.inhibit(reason, True)
    with requests.hold("update"):
        assert (requests.resolve().power, requests.resolve().inhibit) == (may_start, None if may_start else reason)
        with requests.hold("flashing"):
            assert requests.resolve().power is goes_on
    with requests.hold("flashing"):
        assert not requests.resolve().power


def test_a_bad_supply_is_named_before_the_crank_that_caused_it(requests):
    requests.inhibit("crank", True)
    requests.inhibit("supply low", True)
    assert requests.update_inhibit == "supply low"


def test_a_look_brings_power_and_neither_brings_nor_takes_the_light(requests):
    with requests.hold("look"):
        assert requests.resolve() == Request(True, 80)
        requests.inhibit("Body missing", True)
        assert requests.resolve() == Request(True, 80, dark=True)


def test_holds_nest_and_an_update_brings_power(requests):
    requests.ask(Source.CONFIG, power=False)
    with requests.hold("dark"):
        with requests.hold("dark"), requests.hold("update"):
            assert requests.resolve() == Request(True, 80, dark=True, update=True)
        assert requests.resolve() == Request(False, 80, dark=True)
    assert requests.resolve() == Request(False, 80)


def test_where_a_loss_of_power_is_fatal_not_even_the_supply_ends_an_update(requests):
    with requests.hold("update"), requests.hold("vital"):
        requests.inhibit("supply low", True)
        assert requests.resolve().power


@pytest.mark.parametrize(
    ("settings", "needed"),
    [
        ({}, set()),
        ({"can": {"required": []}}, set()),
        ({"can": {"required": ["vehicle"]}}, {"supply_v", "speed_kph"}),
        ({"can": {"required": ["vehicle"], "absent": ["supply_v"]}}, {"speed_kph"}),
    ],
)
def test_only_a_unit_in_a_vehicle_needs_its_values_to_flash(settings, needed):
    assert needed_to_flash(reference_config(**settings)) == needed


def test_a_flash_write_needs_a_standing_vehicle_and_a_muted_bus_keeps_what_was_last_heard():
    requests = Requests(StartupConfig(), to_flash={"speed_kph"})
    assert "speed is unknown" in requests.update_inhibit
    requests.vehicle = Vehicle(speed_kph=1.0)
    assert requests.update_inhibit == MOVING
    requests.vehicle = Vehicle(speed_kph=0.5)
    requests.remember_vehicle(True)
    requests.vehicle = Vehicle()
    assert requests.update_inhibit is None
    requests.remember_vehicle(False)
    assert "speed is unknown" in requests.update_inhibit
