import json
import re
import socket
import subprocess
import time
from urllib.parse import urlencode

import pytest

from ecu.model.errors import InputError
from ecu.tools.dashboard.guard import beyond_loopback
from ecu.tools.dashboard.settings import Settings, broker_at
from tests.links.mqtt.peers import Mosquitto, listens
from tests.support import ROOT, cli, eventually, free_port, tool
from tests.tools.dashboard.conftest import TOKEN, http, ready_line

DEPLOYED = ROOT / "deploy" / "monitoring"


def with_token(url, body=None, **headers):
    return http(url, body, Authorization=f"Bearer {TOKEN}", **headers)


def online_unit(url, broker, spawn_daemon):
    spawn_daemon(mqtt={"port": broker.port, "commands": True})
    eventually(lambda: http(f"{url}/api/units?q=lit").json()["found"], 60)
    return f"{url}/api/units/demo"


def test_only_our_own_page_or_a_script_can_command_a_unit(dashboard, broker, spawn_daemon, token_file):
    url = dashboard("--token-file", token_file)
    unit = online_unit(url, broker, spawn_daemon)
    heard = broker.subscribe("dlp/+/command")
    off = {"power": False}
    for body, headers, status in [
        (off, {"Origin": "http://example.com"}, 403),
        (off, {"Origin": "null"}, 403),
        (off, {"Origin": "http://127.0.0.1:1"}, 403),
        (off, {"Host": "example.com", "Origin": "http://example.com"}, 403),
        (off, {"Content_Type": "text/plain"}, 415),
        ({"brightness_pct": 101}, {}, 400),
        (b"{", {}, 400),
        (b" " * 2000, {}, 413),
    ]:
        assert with_token(f"{unit}/command", body, **headers).status == status, (body, headers)
    assert with_token(f"{url}/api/units/nobody/command", off).status == 404
    for query, cause in (("page=two", "page"), ("sort=colour", "hot_s")):
        refusal = http(f"{url}/api/units?{query}")
        assert (refusal.status, cause in refusal.text) == (400, True)
    assert http(unit, Host="example.com").status == 403
    assert http(f"{url}/static/..%2fserver.py").status in (403, 404)
    assert "default-src 'none'" in http(url).headers["Content-Security-Policy"]

    assert with_token(f"{unit}/command", {"brightness_pct": 25, "test_pattern": "grid"}, Origin=url).json()["ok"]
    assert len(eventually(lambda: heard.on("command"))) == 1
    assert eventually(lambda: http(unit).json()["telemetry"]["brightness_pct"] == 25)
    assert http(unit).json()["telemetry"]["test_pattern"] == "grid"
    assert with_token(f"{unit}/command", {"picture": {"flip_long_axis": True}}).json()["ok"]
    refusal = with_token(f"{unit}/command", {"picture": {"flip_long_axis": "yes"}})
    assert (refusal.status, "flip_long_axis" in refusal.text) == (409, True)
    refusal = with_token(f"{unit}/command", {"world": {"ambient_c": 900}})
    assert (refusal.status, "ambient_c" in refusal.text) == (409, True)


def test_without_a_token_nobody_commands_and_no_proxy_reads(dashboard, broker, spawn_daemon):
    unit = online_unit(dashboard(), broker, spawn_daemon)
    for refusal in (http(f"{unit}/command", {"power": False}), http(unit, X_Forwarded_For="192.0.2.1")):
        assert (refusal.status, "--token-file" in refusal.text) == (403, True)
    assert (http(unit).json()["telemetry"]["power"], http(unit).json()["dashboard"]["access"]) == (True, "read-only")


def test_beyond_loopback_reading_needs_the_token(dashboard, token_file):
    url = dashboard("--allow-host", "Fleet.example.com", "--token-file", token_file)
    for route in ("/api/units", "/api/summary", "/metrics"):
        assert [ask(url + route, Host="fleet.example.com").status for ask in (http, with_token)] == [401, 200]
    assert [http(url + route).status for route in ("/api/units/car", "/", "/static/app.js")] == [401, 200, 200]
    addresses = ("127.0.0.1", "::1", "0.0.0.0", "::", "192.0.2.1")
    assert [beyond_loopback(Settings(broker={}), each) for each in addresses] == [False, False, True, True, True]


def test_a_token_is_checked(dashboard, broker, spawn_daemon, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    command = online_unit(dashboard("--token-file", tmp_path / "token"), broker, spawn_daemon) + "/command"
    for given, status in (("", 401), (f"Bearer {TOKEN}0", 401), ("Bearer é", 401), (f"Bearer {TOKEN}", 200)):
        assert http(command, {"power": False}, Authorization=given).status == status


def test_the_broker_may_come_and_go(dashboard, broker):
    url = dashboard("--prefix", "dlp/eu")
    broker.kill()
    eventually(lambda: "dlp_dashboard_broker_connected 0.0" in http(f"{url}/metrics").text)
    broker.start()
    for topic in ("dlp/us/far", "dlp/eu/near"):
        broker.publish(f"{topic}/availability", "online", "-r")
    assert [unit["name"] for unit in eventually(lambda: http(f"{url}/api/units").json()["units"])] == ["near"]


@pytest.mark.parametrize(
    "mqtt", [{"protocol": "5"}, {"max_qos": 0, "retain": False}], ids=["told by the broker", "told by options"]
)
def test_a_broker_without_retention_or_qos_1_and_a_dollar_prefix(spawn, spawn_daemon, tmp_path, token_file, mqtt):
    port = free_port()
    config = f"listener {port} 127.0.0.1\nallow_anonymous true\nretain_available false\nmax_qos 0\n"
    options = ["--protocol", mqtt.get("protocol", "3.1.1"), "--max-qos", mqtt.get("max_qos", 1), "--prefix", "$cars/eu"]
    with Mosquitto(tmp_path, config, port):
        server = spawn(
            "dashboard", "--broker", f"127.0.0.1:{port}", "--http-port", 0, "--token-file", token_file, *options
        )
        url = ready_line(server).split()[1].rstrip("/")
        eventually(lambda: http(f"{url}/api/units").json()["dashboard"]["connected"])
        daemon = spawn_daemon(mqtt=mqtt | {"port": port, "commands": True, "prefix": "$cars/eu"})
        eventually(lambda: http(f"{url}/api/units?q=lit+dlpc431").json()["found"], 60)
        assert with_token(f"{url}/api/units/demo/command", {"brightness_pct": 25}).json()["ok"]
        daemon.kill()
        eventually(lambda: http(f"{url}/api/units/demo").json()["status"] == "offline")
        assert server.log.read_text().count("connected to") == 1


def test_a_broker_that_shuts_down_leaves_its_units_online(dashboard, broker, spawn_daemon):
    """It sends each unit's will as it goes, and that is no news of the unit."""
    url = dashboard()
    unit = online_unit(url, broker, spawn_daemon)
    broker.process.terminate()
    eventually(lambda: not http(unit).json()["dashboard"]["connected"])
    assert [http(unit).json()[key] for key in ("status", "live", "headline")] == ["online", False, "Lit"]


def test_a_unit_that_latched_and_shut_down_is_still_critical_for_a_new_dashboard(dashboard, broker, spawn_daemon):
    heard = broker.subscribe("dlp/#")
    daemon = spawn_daemon(mqtt={"port": broker.port, "commands": True})
    heard.until("telemetry", state="lit")
    broker.publish("dlp/demo/command", {"id": "1", "time": time.time(), "world": {"fault": "pmic-dmd-rail"}})
    heard.until("telemetry", state="fault")
    daemon.terminate()
    daemon.wait()
    url = dashboard()
    eventually(lambda: http(f"{url}/api/units?q=offline+latched&condition=fault").json()["found"])
    assert 'dlp_latched_code{code="B1A43-1C",unit="demo"} 1.0' in http(f"{url}/metrics").text


def test_a_command_that_the_broker_denies_says_so(spawn, tmp_path, token_file):
    port = free_port()
    (tmp_path / "acl").write_text("topic read dlp/#\ntopic write dlp/+/identity\n")
    config = f"listener {port} 127.0.0.1\nallow_anonymous true\nacl_file {tmp_path / 'acl'}\n"
    with Mosquitto(tmp_path, config, port) as broker:
        broker.publish("dlp/car/identity", {"commands": True, "telemetry_interval_s": 600}, "-r")
        server = spawn("dashboard", "--broker", f"127.0.0.1:{port}", "--http-port", 0, "--token-file", token_file)
        unit = f"{ready_line(server).split()[1]}api/units/car"
        eventually(lambda: (answer := http(unit)).status == 200 and answer.json()["live"])
        refusal = with_token(f"{unit}/command", {"power": False})
    assert (refusal.status, refusal.text) == (409, "the broker denied the command: Not authorized")


def test_bad_options_exit_2(tmp_path):
    (tmp_path / "token").write_text("short")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        for options, cause in [
            (["--http-port", busy.getsockname()[1]], "already in use"),
            (["--token-file", tmp_path / "token"], "16 or more"),
            (["--http-port", 0, "--allow-host", "fleet.example.com"], "give --token-file"),
            (["--no-tls", "--alpn", "mqtt"], "tls is false"),
            (["--prefix", "dlp/#"], "prefix"),
            (["--alpn", "two words"], "alpn"),
        ]:
            result = cli("dashboard", *options)
            assert (result.returncode, cause in result.stderr) == (2, True), result.stderr


def test_broker_addresses():
    assert [broker_at(text).endpoint for text in ("host", "host:1", "[::1]:2")] == [
        ("host", 8883),
        ("host", 1),
        ("::1", 2),
    ]
    for text in ("", ":1", "host:", "host:0", "host:99999", "mqtt://host", "a b:1"):
        with pytest.raises(InputError, match="broker"):
            broker_at(text)


def test_promtool_accepts_and_tests_the_rules():
    subprocess.run([tool("promtool"), "check", "config", DEPLOYED / "prometheus.yml"], check=True)
    subprocess.run([tool("promtool"), "test", "rules", DEPLOYED / "alerts.test.yml"], check=True)
    alerts = re.findall(r"alert: (\w+)", (DEPLOYED / "alerts.yml").read_text())
    assert set(alerts) == set(re.findall(r"alertname: (\w+)", (DEPLOYED / "alerts.test.yml").read_text()))


def test_prometheus_scrapes_us_and_answers_each_query_of_the_grafana_dashboard(dashboard, broker, tmp_path):
    url, port = dashboard(), free_port()
    readings = dict.fromkeys(("array_temp_c", "diode_temp_c", "requested_w", "limit_w", "incident_w"), 7)
    broker.publish("dlp/car/identity", {"max_array_c": 105, "telemetry_interval_s": 600})
    broker.publish("dlp/car/wear", {"bands": [{"from_c": 95, "powered_s": 60}]})
    readings["cooling_excess_k"] = 2
    broker.publish("dlp/car/telemetry", {"time": 0, "state": "derated", "dtcs": ["B1A43-1C"], **readings})
    config = (DEPLOYED / "prometheus.yml").read_text().replace("127.0.0.1:8080", url.removeprefix("http://"))
    config = config.replace("15s", "1s").replace("alerts.yml", str(DEPLOYED / "alerts.yml"))
    assert re.findall(r"targets: (.+)", config) == [f'["{url.removeprefix("http://")}"]']
    (tmp_path / "prometheus.yml").write_text(config)
    panels = json.loads((DEPLOYED / "grafana-dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$unit", "car") for panel in panels for target in panel["targets"]]

    def ask(query):
        answer = http(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': query})}")
        return answer.status == 200 and answer.json()["data"]["result"]

    # Debian's defaults for both paths are the system's own.
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]
    with subprocess.Popen([tool("prometheus"), *options], cwd=tmp_path) as server:
        try:
            eventually(lambda: listens(port))
            assert eventually(lambda: ask('dlp_array_temperature_celsius{unit="car"}'), 60)[0]["value"][1] == "7"
            for query in {*queries, *re.findall(r"dlp_\w+", (DEPLOYED / "alerts.yml").read_text())}:
                eventually(lambda query=query: ask(query))
        finally:
            server.kill()
