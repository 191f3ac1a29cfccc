"""Brokers that allow less than mosquitto does by default, deny topics, or know our client ID already."""

import ast
import logging
import select
import signal
import socket
import ssl
import threading
from contextlib import closing, contextmanager, suppress

import pytest

from ecu.config.digest import config_hash
from ecu.config.mqtt import BrokerConfig
from ecu.core.store import Store
from ecu.links.mqtt import connection
from ecu.links.mqtt import link as link_module
from ecu.model.faults import Fault
from ecu.model.values import State
from tests.links.mqtt.peers import Authority, Mosquitto, packet
from tests.support import ROOT, eventually, free_port


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch, caplog):
    monkeypatch.setattr(connection, "_FIRST_RETRY_S", 0.2)
    monkeypatch.setattr(connection, "_LAST_RETRY_S", 0.4)
    caplog.set_level(logging.INFO)


def mosquitto_with(folder, *settings):
    port = free_port()
    return Mosquitto(folder, "\n".join([f"listener {port} 127.0.0.1", "allow_anonymous true", *settings, ""]), port)


@contextmanager
def serving(handle):
    """Gives the port of a server that passes each client's socket to `handle`, and the list of clients so far."""

    def serve():
        with suppress(OSError):
            while True:
                clients.append(listener.accept()[0])
                with clients[-1], suppress(OSError):
                    handle(clients[-1])

    clients = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1], clients
        listener.shutdown(socket.SHUT_RDWR)


def relay(client, port):
    with socket.create_connection(("127.0.0.1", port)) as broker:
        other = {client: broker, broker: client}
        while data := (source := select.select(other, [], [])[0][0]).recv(65536):
            other[source].sendall(data)


@pytest.mark.parametrize(
    ("limits", "keys"),
    [
        (["retain_available false"], {"retain": False}),
        (["max_qos 0"], {"max_qos": 0}),
        (["retain_available false", "max_qos 0"], {"retain": False, "max_qos": 0}),
        (["retain_available false"], {"protocol": "5"}),
        (["max_qos 0"], {"protocol": "5"}),
        (["retain_available false", "max_qos 0", "max_inflight_messages 1"], {"protocol": 5}),
    ],
    ids=str,
)
def test_everything_arrives_through_a_broker_that_allows_less(tmp_path, link, caplog, limits, keys):
    with mosquitto_with(tmp_path, *limits) as broker:
        heard = broker.subscribe("dlp/demo/#")
        unit = link(port=broker.port, commands=True, command_max_age_s=3600, **keys)
        last = heard.until("telemetry", state="lit")
        command = {"id": "1", "power": True, "boot_id": last["boot_id"], "uptime_s": last["uptime_s"]}
        broker.publish("dlp/demo/command", command, "-q", 0)
        assert heard.until("ack")["ok"]
        unit.change(state=State.OFF)
        heard.until("event", seq=2)
        assert heard.until("identity", serial_number="demo", config_hash=config_hash(unit.hub.config))
        unit.stop()
        eventually(lambda: heard.on("availability")[-1] == "offline")
    assert [event["seq"] for event in heard.on("event")] == [1, 2]
    assert "retrying" not in caplog.text
    assert ("which takes no" in caplog.text) == ("protocol" in keys)


def test_what_cannot_be_retained_is_repeated_for_a_late_subscriber(tmp_path, link, monkeypatch):
    monkeypatch.setattr(link_module, "_REPEAT_S", 2.0)
    with mosquitto_with(tmp_path, "retain_available false") as broker:
        early = broker.subscribe("dlp/demo/#")
        link(port=broker.port, retain=False)
        early.until("wear")
        late = broker.subscribe("dlp/demo/#")
        for name in ("identity", "dtcs", "wear"):
            late.until(name)
        assert eventually(lambda: late.on("availability"))[0] == "online"
        assert len(early.on("identity")) <= len(early.on("telemetry")) / 10 + 2


def test_nothing_unchanged_is_published_again(broker, link):
    heard = broker.subscribe("dlp/demo/#")
    link(port=broker.port)
    eventually(lambda: len(heard.on("telemetry")) > 25)
    assert [len(heard.on(name)) for name in ("availability", "identity", "dtcs", "wear", "event")] == [1] * 5


@pytest.mark.parametrize("limit", ["retain_available false", "max_qos 0"])
def test_with_3_1_1_a_limit_is_named_once_as_the_likely_cause(tmp_path, link, caplog, limit):
    with mosquitto_with(tmp_path, limit) as broker, serving(lambda client: relay(client, broker.port)) as (port, tries):
        link(port=port, protocol="3.1.1")
        eventually(lambda: len(tries) > 6)
    assert caplog.text.count("mqtt.retain = false or mqtt.max_qos = 0") == 1
    assert "client ID" not in caplog.text
    if limit == "retain_available false":
        assert "likely it refuses our will, which is retained and at QoS 1" in caplog.text


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_twins_name_their_client_id_once_and_then_keep_quiet(broker, link, caplog, monkeypatch, protocol):
    monkeypatch.setattr(connection, "_LASTING_S", 2.0)
    heard = broker.subscribe("dlp/rear/availability")
    twins = [link(port=broker.port, unit="rear", protocol=protocol) for _ in range(2)]
    eventually(lambda: heard.on("availability").count("online") > 12)
    assert caplog.text.count("same client ID, dlp-rear") == 2
    assert caplog.text.count("connected to") == 2
    assert len(caplog.records) <= 6
    twins[0].stop()
    eventually(lambda: caplog.text.count("connected to") == 3)


def test_a_broker_that_restarts_is_no_twin(broker, link, caplog):
    link(port=broker.port)
    for count in range(1, 5):
        eventually(lambda: caplog.text.count("connected to") == count)  # noqa: B023
        broker.kill()
        eventually(lambda: caplog.text.count("Connection refused") == count)  # noqa: B023
        broker.start()
    assert "client ID" not in caplog.text


def test_an_event_that_the_broker_denies_waits_until_it_is_allowed(tmp_path, link, caplog, monkeypatch):
    monkeypatch.setattr(link_module, "_REPEAT_S", 2.0)
    rules = tmp_path / "acl"
    rules.write_text("topic deny dlp/demo/event\ntopic deny dlp/demo/wear\ntopic dlp/#\n")
    with mosquitto_with(tmp_path, f"acl_file {rules}") as broker:
        heard = broker.subscribe("dlp/#")
        first = link(port=broker.port, protocol="5", store=Store(tmp_path / "state"))
        first.change(state=State.OFF)
        heard.until("telemetry", events_denied=2, events_waiting=2, events_dropped=0)
        assert caplog.text.count("denied dlp/demo/event: Not authorized") == 1
        first.stop()
        link(port=broker.port, protocol="5", store=Store(tmp_path / "state"))
        heard.until("telemetry", events_denied=1, events_waiting=3)
        rules.write_text("topic dlp/#\n")
        broker.process.send_signal(signal.SIGHUP)
        heard.until("event", seq=3)
        heard.until("wear")
    assert [event["seq"] for event in heard.on("event")] == [1, 2, 3]


def test_an_event_too_large_for_the_broker_is_counted_and_holds_up_no_other(tmp_path, link, caplog, monkeypatch):
    monkeypatch.setattr(Fault.FAN_STALLED, "meaning", "€" * 300)
    with mosquitto_with(tmp_path, "max_packet_size 1000") as broker:
        heard = broker.subscribe("dlp/demo/#")
        unit = link(port=broker.port, protocol="5")
        heard.until("event", seq=1)
        unit.change(faults=frozenset({Fault.FAN_STALLED}), state=State.DERATED)
        heard.until("telemetry", events_dropped=1, events_waiting=0)
        heard.until("event", seq=3)
        unit.stop()
    assert "denied dlp/demo/event: it takes at most 1000 bytes" in caplog.text
    assert "retrying" not in caplog.text


def test_at_qos_0_events_outlive_a_link_that_died_unnoticed(broker, link):
    def handle(client):
        if len(tries) > 1:
            return relay(client, broker.port)
        client.recv(1000)
        client.sendall(packet(0x20, 0))
        swallowed = b""
        while b"dlp/demo/event" not in swallowed or swallowed.count(b"dlp/demo/telemetry") < 10:
            swallowed += client.recv(65536)
        return None

    heard = broker.subscribe("dlp/demo/#")
    with serving(handle) as (port, tries):
        link(port=port, max_qos=0, protocol="3.1.1").change(state=State.OFF)
        heard.until("event", seq=2)
    assert [event["seq"] for event in heard.on("event")] == [1, 2]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (packet(0x20, b"\x00\x01"), "it refused us: Unsupported protocol version; check mqtt.protocol"),
        (packet(0x20, b"\x00\x8a\x09\x1f", "unpaid"), "it refused us: Banned (unpaid)"),
        (packet(0x20, bytes(3)) + packet(0xE0, b"\x8e"), "Session taken over; likely another client has the same"),
        (packet(0x20, bytes(3)) + packet(0xE0, b"\x97\x07\x1f", "slow"), "ended the connection: Quota exceeded (slow)"),
    ],
    ids=["version", "banned", "taken over", "quota"],
)
def test_the_reason_that_an_mqtt_5_broker_gives_is_logged_once(link, caplog, answer, words):
    def handle(client):
        client.recv(1000)
        client.sendall(answer)
        while client.recv(1000):
            pass

    with serving(handle) as (port, tries):
        link(port=port, protocol="5")
        eventually(lambda: len(tries) > 3)
    assert caplog.text.count(words) == 1


async def test_a_refused_subscription_is_logged_once(caplog):
    def handle(client):
        client.recv(1000)
        client.sendall(packet(0x20, 0))
        while subscribe := client.recv(1000):
            client.sendall(packet(0x90, subscribe[2:4], b"\x80"))

    with (
        serving(handle) as (port, _),
        closing(connection.Connection(BrokerConfig(port=port, protocol="3.1.1"), "a", print, None)) as ours,
    ):
        await ours.open()
        for _ in range(3):
            await ours.listen({"secret/#": 1})
    assert caplog.text.count("does not let us subscribe to secret/#") == 1


def test_telemetry_passes_a_tls_server_that_demands_alpn(tmp_path, broker, link, caplog):
    authority = Authority(tmp_path, "ca")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*authority.issue("cloud"))
    tls.set_alpn_protocols(["x-cloud-mqtt"])

    def handle(plain):
        with tls.wrap_socket(plain, server_side=True) as client:
            if client.selected_alpn_protocol():
                relay(client, broker.port)

    heard = broker.subscribe("dlp/demo/#")
    with serving(handle) as (port, _):
        without = link(port=port, ca_file=authority.file)
        eventually(lambda: "mqtt.alpn" in caplog.text)
        without.stop()
        assert heard.messages() == []
        link(port=port, ca_file=authority.file, alpn="x-cloud-mqtt")
        assert heard.until("telemetry", state="lit")


def test_a_prefix_may_start_with_a_dollar(broker, link):
    heard = broker.subscribe("$cloud/rules/cabin/#")
    link(port=broker.port, prefix="$cloud/rules/cabin")
    heard.until("telemetry")
    assert "$cloud/rules/cabin/demo/telemetry" in dict(heard.messages())


def test_only_one_file_uses_the_libraries_private_names():
    def private_names(path):
        nodes = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute))
        return {
            node.attr for node in nodes if node.attr[0] == "_" != node.attr[1] and ast.unparse(node.value) != "self"
        }

    found = {path.name: names for path in (ROOT / "ecu/links/mqtt").glob("*.py") if (names := private_names(path))}
    assert found == {"internals.py": {"_client", "_sock_recv"}}
