import subprocess

import pytest
from pydantic import ValidationError

from ecu.config.mqtt import MqttConfig
from ecu.links.mqtt.credentials import check_credentials
from ecu.model.errors import InputError
from tests.links.mqtt.peers import Authority
from tests.support import tool


@pytest.mark.parametrize(
    ("settings", "address"),
    [
        ({}, "127.0.0.1:1883"),
        ({"host": "broker.example.com", "ca_file": "ca.pem"}, "broker.example.com:8883"),
        *(({"host": host}, f"{host}:1883") for host in ("localhost", "127.0.0.2")),
        *(({"host": host}, f"{host}:8883") for host in ("broker.example.com", "192.0.2.1", "localhost.example.com")),
        ({"host": "broker.example.com", "tls": False}, "broker.example.com:1883"),
        ({"alpn": "mqtt"}, "127.0.0.1:8883"),
        ({"host": "::1", "tls": True, "port": 1}, "[::1]:1"),
    ],
)
def test_the_port_follows_tls(settings, address):
    assert MqttConfig(**settings).address == address


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": "mqtt://broker"}, "without scheme or port"),
        ({"host": "broker:1883"}, "without scheme or port"),
        ({"host": "10.0.0.1:1883"}, "without scheme or port"),
        *(({"prefix": prefix}, "between levels") for prefix in ("", "dlp/", "a/#", "a/+", "a/$b", "$", "a//b", "a\n")),
        *(({"prefix": prefix}, "brokers keep") for prefix in ("$SYS", "$share/group")),
        ({"alpn": "mqtt", "tls": False}, "tls is false"),
        ({"max_qos": 2}, "max_qos"),
        ({"protocol": "3.1"}, "protocol"),
        ({"key_file": "k"}, "needs cert_file"),
        ({"password_file": "p"}, "needs username"),
        ({"tls": False, "ca_file": "ca"}, "tls is false"),
    ],
)
def test_a_bad_setting_is_named(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        MqttConfig(**settings)


def test_with_nothing_set_the_protocol_is_5_and_only_loopback_is_plain():
    assert MqttConfig().protocol == "5"
    settings = ({"port": 8883}, {"host": "192.0.2.1", "port": 1883}, {"host": "::1"}, {"port": 8883, "tls": False})
    assert [MqttConfig(**each).encrypted for each in settings] == [True, True, False, False]


def test_a_bad_credential_file_is_named(tmp_path):
    authority = Authority(tmp_path, "ca")
    certificate, key = authority.issue("car")
    locked, empty = tmp_path / "locked.key", tmp_path / "empty"
    subprocess.run(
        [tool("openssl"), "pkey", "-in", key, "-aes128", "-passout", "pass:word", "-out", locked], check=True
    )
    empty.write_text("\n")
    check_credentials(MqttConfig(ca_file=authority.file, cert_file=certificate, key_file=key))
    for settings, cause in [
        ({"ca_file": tmp_path / "absent"}, "absent: .*No such file"),
        ({"ca_file": empty}, "empty: cannot load"),
        ({"cert_file": certificate, "key_file": authority.issue("other")[1]}, "other.key: .*mismatch"),
        ({"cert_file": certificate, "key_file": locked}, "locked.key: .*pass phrase"),
        ({"username": "car", "password_file": empty}, "empty: must hold the MQTT password"),
    ]:
        with pytest.raises(InputError, match=cause):
            check_credentials(MqttConfig(**settings))
