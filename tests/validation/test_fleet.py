"""A unit's name, its secrets and its broker."""

import secrets

import pytest

from ecu.config import identity
from ecu.config.load import load_layers
from ecu.config.reference import reference_settings
from ecu.config.uds import DEMO_SECRET
from ecu.validation import fleet
from tests.links.mqtt.peers import Authority
from tests.support import to_toml

SECRET = "uds.secret_file"


@pytest.fixture
def found(tmp_path, monkeypatch):
    """The kind and key of each finding in the reference config with these changes."""
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)

    def find(kind="simulated", **changes):
        (path := tmp_path / "rear.toml").write_text(to_toml(reference_settings(**changes)))
        loaded = load_layers(path)
        config = loaded.config.model_copy(update={"board": loaded.config.board.model_copy(update={"kind": kind})})
        return [(each.kind, each.key) for each in fleet.findings(loaded._replace(config=config))]

    return find


def written(path, content=None, mode=0o640):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content or secrets.token_hex(32).encode())
    path.chmod(mode)
    return path


@pytest.mark.parametrize(
    ("mqtt", "expected"),
    [
        ({}, []),
        ({"tls": False}, []),
        ({"host": "broker.example.com"}, []),
        ({"host": "broker.example.com", "tls": False}, [("choice", "mqtt.tls")]),
        ({"protocol": "3.1.1"}, [("choice", "mqtt.protocol")]),
        ({"max_qos": 0}, [("choice", "mqtt.max_qos")]),
        ({"commands": True}, [("choice", "mqtt.commands")]),
        ({"prefix": "$aws/rules/cabin"}, []),
        ({"prefix": "$aws/rules/cabin", "commands": True}, [("choice", "mqtt.commands"), ("error", "mqtt.commands")]),
        ({"client_id": "rear-{machine-id}"}, [("error", "mqtt.client_id")]),
        ({"username": "{vin}"}, [("error", "mqtt.username")]),
    ],
)
def test_what_a_broker_setting_gives_up_is_listed_or_refused(found, mqtt, expected):
    assert found(mqtt=mqtt) == expected


def test_an_unknown_placeholder_is_refused(found):
    assert found(uds={"serial_number": "SN-{vin}"}) == [("error", "uds.serial_number")]


def test_what_a_fleet_would_share_is_refused(found, tmp_path):
    own = {"files": [written(tmp_path / "factory/own.toml", b"leds.full_w = 12")]}
    shared = {"mqtt": {"client_id": "rear"}, "uds": {"secret_file": "secret"}}
    assert found(**shared) == [], "nothing says that this config is for more than one vehicle"
    assert found(per_vehicle=own, **shared) == [("error", "mqtt.client_id"), ("error", "unit"), ("error", SECRET)]
    assert found(unit="rear-{first_start}", **shared) == [("error", "mqtt.client_id"), ("error", SECRET)]
    (tmp_path / "secret").symlink_to(written(tmp_path / "factory/secret"))
    assert found(unit="rear-{first_start}", **shared | {"mqtt": {"client_id": "{first_start}"}}) == []


@pytest.mark.parametrize(
    ("content", "mode", "refused"),
    [
        (None, 0o640, False),
        (None, 0o644, True),
        (None, 0o602, True),
        (DEMO_SECRET, 0o600, True),
        (b"a" * 16, 0o600, True),
    ],
)
def test_a_real_board_refuses_a_secret_that_is_none(found, tmp_path, monkeypatch, content, mode, refused):
    uds = {"secret_file": written(tmp_path / "rear.uds-secret", content, mode)}
    assert found(uds=uds) == []
    assert found("linux", uds=uds) == [("error", SECRET)] * refused
    monkeypatch.setattr(identity, "SERVICE_CONFIGS", tmp_path)  # the same file as the service's credential
    monkeypatch.setattr(identity, "SERVICE_STATE", tmp_path / "state")
    assert found("linux") == [("error", SECRET)] * refused


def test_a_real_board_refuses_logins_that_all_can_read_and_authorities_that_all_can_write(found, tmp_path):
    authority = Authority(tmp_path, "ca")
    certificate, key = authority.issue("car")
    files = {"password_file": written(tmp_path / "password"), "key_file": key, "ca_file": authority.file}
    mqtt = files | {"username": "car", "cert_file": certificate}
    for name, bad_mode in (("password_file", 0o644), ("key_file", 0o644), ("ca_file", 0o646)):
        files[name].chmod(bad_mode)
        assert found("linux", mqtt=mqtt) == [("error", f"mqtt.{name}")]
        files[name].chmod(0o640)
    both = written(tmp_path / "both.pem", certificate.read_bytes() + key.read_bytes(), 0o644)
    assert found("linux", mqtt={"cert_file": both}) == [("error", "mqtt.cert_file")]


def test_init_gives_each_real_vehicle_its_own_name(run):
    assert 'unit = "rear-{first_start}"' in run("init", "-", "--unit", "rear").out
    assert 'unit = "rear"' in run("init", "-", "--unit", "rear", "--simulated").out
    assert [run("init", "-", "--unit", "r" * length).status for length in (47, 48)] == [0, 2]
