import re

from playwright.sync_api import expect

from tests.support import eventually
from tests.tools.dashboard.conftest import TOKEN, http, ready_line

MARKUP = "<img src=x onerror=\"document.title='run'\">"


def test_a_newcomer_heats_the_cabin_and_injects_a_fault(spawn, page):
    ports = ("--can-port", 0, "--mqtt-port", 0, "--http-port", 0)
    page.goto(ready_line(spawn("demo", *ports)).split()[-1])
    page.get_by_role("link", name="demo").press("Enter")
    expect(page.get_by_role("heading", name=re.compile("^Lit$|^Derated"))).to_be_visible()

    page.get_by_role("button", name="Hot cabin").click()
    expect(page.get_by_label("Cabin temperature")).to_have_value("81")
    page.get_by_label("Cabin temperature").fill("95")
    expect(page.get_by_role("heading", name=re.compile(r"Derated to \d+ %"))).to_be_visible(timeout=60_000)
    expect(page.get_by_text("More light would make the mirror array too hot")).to_be_visible()
    expect(page.get_by_label("Events")).to_contain_text("derated from lit")

    page.get_by_role("switch", name="diode-short").press("Space")
    expect(page.get_by_role("heading", name="Fault: Temperature diode shorted")).to_be_visible()
    expect(page.locator(".verdict")).to_contain_text("B1A02-11")
    expect(page.get_by_role("switch", name="diode-short")).to_be_checked()
    expect(page.get_by_label("Events")).to_contain_text("B1A02-11 failing")


def test_a_shared_dashboard_shows_and_commands_once_the_token_is_entered(
    dashboard, broker, browser, spawn_daemon, token_file
):
    url = dashboard("--allow-host", "fleet.example.com", "--token-file", token_file)
    heard = broker.subscribe("dlp/#")
    spawn_daemon(mqtt={"port": broker.port, "commands": True})
    with browser.new_page() as page:  # the fixture would take each 401 for an error
        page.goto(url)
        expect(page.get_by_role("alert")).to_contain_text("Enter the dashboard's token")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("link", name="demo").click()
        expect(page.get_by_role("switch", name="Power")).to_be_checked()
        page.get_by_role("switch", name="Power").click()
        heard.until("ack", ok=True)


def test_markup_stays_text_and_fits_a_phone(dashboard, broker, page):
    url = dashboard()
    texts = ("state", "limited_by", "source", "inhibit", "controller", "software_version", "code", "meaning", "advice")
    fields = dict.fromkeys(texts, MARKUP) | {"time": 0, "seq": 1, "telemetry_interval_s": 600}
    lists = {"active": [fields], "test_patterns": [MARKUP], "faults": [MARKUP], "commands": True, "simulated": True}
    world = {"ambient_c": 0, "sink_k_per_w": 0, "mirrors_on": 0, "fault": MARKUP, "kind": "dtc"}
    for topic in ("identity", "dtcs", "world", "event", "telemetry"):
        broker.publish(f"dlp/{MARKUP}/{topic}", fields | lists | world)
    broker.publish("dlp/asleep/availability", "offline")
    broker.publish("dlp/broken/telemetry", "{")
    eventually(lambda: http(f"{url}/api/units").json()["dashboard"]["dropped"] == 1)

    def shows_text_only():
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(url)
    expect(page.locator("tbody th")).to_have_text([MARKUP, "asleep"])
    expect(page.locator("tbody tr").last).to_contain_text("offline")
    shows_text_only()
    page.get_by_role("link", name="Codes and heat").click()
    expect(page.locator(".versions h3").first).to_contain_text(MARKUP)
    shows_text_only()
    page.get_by_role("link", name="Units").click()
    expect(page.locator("tbody th")).to_have_count(2)
    page.keyboard.press("/")
    page.keyboard.type("onerror")
    expect(page.locator("tbody th")).to_have_text([MARKUP])
    page.get_by_role("link", name=MARKUP).click()
    for place in ("h1", "#crumb", ".verdict h2", ".codes", ".events", ".switches", "select", "[data-id=identity]"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    shows_text_only()

    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.get_by_role("button", name="Dark theme").click()
    expect(page.locator("body")).not_to_have_css("background-color", light)
