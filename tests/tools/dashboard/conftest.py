import json
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from tests.links.mqtt.peers import Mosquitto
from tests.support import eventually, tool

TOKEN = "0123456789abcdef"
_QUIET = ["--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


def http(url, body=None, **headers):
    data = None if body is None else (body if isinstance(body, bytes) else json.dumps(body).encode())
    headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): text for key, text in headers.items()}
    try:
        response = build_opener(ProxyHandler({})).open(Request(url, data, headers), timeout=30)
    except HTTPError as refusal:
        response = refusal
    with response:
        text = response.read().decode()
    return SimpleNamespace(status=response.status, headers=response.headers, text=text, json=lambda: json.loads(text))


def ready_line(process):
    def find():
        assert process.poll() is None
        return [line for line in process.log.read_text().splitlines() if line.startswith("ready")]

    return eventually(find, 60)[0]


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def token_file(tmp_path):
    (path := tmp_path / "token").write_text(TOKEN)
    return path


@pytest.fixture
def dashboard(spawn, broker):
    """Start `dlp-ecu dashboard` on the broker, and give its address once it has subscribed."""

    def start(*options):
        process = spawn("dashboard", "--broker", f"127.0.0.1:{broker.port}", "--http-port", 0, *options)
        url = ready_line(process).split()[1].rstrip("/")
        eventually(lambda: http(f"{url}/api/units", Authorization=f"Bearer {TOKEN}").json()["dashboard"]["connected"])
        return url

    return start


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=["--disable-gpu", *_QUIET])


@pytest.fixture
def page(browser):
    """A headless Chromium page. Any console error, a breach of the content policy among them, fails the test."""
    errors = []
    with browser.new_page() as opened:
        opened.on("console", lambda message: message.type == "error" and errors.append(message.text))
        opened.on("pageerror", lambda error: errors.append(str(error)))
        yield opened
    assert errors == []
