"""The whole daemon against mosquitto."""

import json
import sqlite3
import time
from contextlib import closing
from itertools import pairwise

from tests.links.mqtt.peers import Mosquitto
from tests.support import eventually, free_port


def test_killing_the_broker_and_the_daemon_in_turn_leaves_no_gap(tmp_path, spawn_daemon):
    port = free_port()
    config = f"listener {port} 127.0.0.1\nallow_anonymous true\npersistence true\npersistence_location {tmp_path}/\n"
    saved = tmp_path / "mosquitto.db"
    with Mosquitto(tmp_path, f"{config}autosave_on_changes true\nautosave_interval 1\n", port) as broker:
        heard = broker.subscribe("dlp/demo/#", "-c", "-i", "watcher")

        def start():
            return spawn_daemon(mqtt={"port": port, "commands": True, "telemetry_interval_s": 0.2})

        def times_lit():
            return len({event["seq"] for event in heard.on("event") if event["state"] == "lit"})

        def stored_boots_lit():
            with closing(sqlite3.connect(tmp_path / "state" / "state.sqlite3")) as db:
                events = [json.loads(text) for (text,) in db.execute("SELECT json FROM outbox")]
            return {event["boot_id"] for event in events if event["state"] == "lit"}

        daemon = start()
        eventually(lambda: times_lit() == 1 and saved.exists() and b"watcher" in saved.read_bytes(), 60)
        daemon.kill()
        daemon.wait()
        eventually(lambda: heard.on("availability")[-1] == "offline")  # the will

        broker.kill()
        daemon = start()
        eventually(lambda: "lit;" in daemon.log.read_text(), 60)
        eventually(lambda: stored_boots_lit() - {heard.on("event")[0]["boot_id"]})
        daemon.kill()  # with a whole boot's events unsent
        daemon.wait()

        daemon = start()
        eventually(lambda: "retrying" in daemon.log.read_text(), 60)
        broker.start()
        eventually(lambda: times_lit() == 3)
        broker.publish("dlp/demo/command", {"id": "dim", "time": time.time(), "brightness_pct": 50})
        heard.until("telemetry", requested_w=6.05, source="mqtt")
        daemon.terminate()
        assert daemon.wait(30) == 0
        heard.until("event", state="off", previous_state="shutting_down")

    events = list({event["seq"]: event for event in heard.on("event")}.values())
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert all(event == events[event["seq"] - 1] for event in heard.on("event"))
    states = [event for event in events if event["kind"] == "state"]
    assert len({event["boot_id"] for event in states}) == 3
    for before, event in pairwise(states):  # each change starts where the last one ended, or else a new boot
        assert event["previous_state"] == (before["state"] if event["boot_id"] == before["boot_id"] else None)


def test_a_plain_broker_where_tls_is_the_default_is_named(broker, link, caplog, monkeypatch):
    monkeypatch.setattr("ecu.config.mqtt.BrokerConfig.on_loopback", False)
    link(port=broker.port)
    eventually(lambda: "needs mqtt.tls = false" in caplog.text)
    link(port=broker.port, tls=False)
    broker.subscribe("dlp/#").until("telemetry", state="lit")
