// Routing, polling and the header.

import { duration, fill } from "./dom.js";
import { fleetPage } from "./fleet.js";
import { askForToken, authorization } from "./login.js";
import { summaryPage } from "./summary.js";
import { unitPage } from "./unit.js";

const POLL_MS = 1000;
const [main, banner, broker, crumb, theme] = ["main", "#banner", "#broker", "#crumb", "#theme"].map((selector) =>
  document.querySelector(selector),
);
let page;
let timer;
let latest = 0;

function warn(text) {
  banner.hidden = !text;
  fill(banner, text);
}

function brokerLost({ broker: address, known_age_s: age }) {
  // In whole minutes, as a screen reader reads out each change.
  const lost = age < 120 ? "is out of reach" : `has been out of reach for ${duration(age)}`;
  return `The broker ${address} ${lost}. Units are shown as last known.`;
}

async function poll() {
  clearTimeout(timer);
  const turn = ++latest;
  let view;
  let status;
  try {
    const response = await fetch(page.url(), { headers: authorization(), signal: AbortSignal.timeout(5000) });
    status = response.status;
    if (response.ok) view = await response.json();
    else if (response.status === 404) view = null;
  } catch {
    // The banner says so.
  }
  if (turn !== latest) return;
  if (!document.hidden) timer = setTimeout(poll, POLL_MS);
  document.body.classList.toggle("cut-off", view === undefined);
  if (status === 401 || view?.dashboard.access === "token") askForToken();
  if (status === 401) return warn("Enter the dashboard's token to see the fleet.");
  if (status === 403) return warn("Behind a proxy, the dashboard must be started with --token-file.");
  if (view === undefined) return warn("The dashboard does not answer. What you see is no longer live.");
  const about = view?.dashboard;
  warn(about?.connected === false ? brokerLost(about) : "");
  if (about) {
    broker.dataset.tone = about.connected ? "ok" : "fault";
    fill(broker, about.broker);
  }
  page.show(view);
}

function unitInAddress() {
  try {
    return decodeURIComponent(location.hash.match(/^#\/unit\/(.+)/)?.[1] ?? "");
  } catch {
    return "";
  }
}

function route() {
  const name = unitInAddress();
  page?.close?.();
  if (name) page = unitPage(main, name, poll);
  else page = location.hash.startsWith("#/summary") ? summaryPage(main) : fleetPage(main, poll);
  document.title = `${name || "Fleet"} · dlp-ecu`;
  fill(crumb, name || null);
  poll();
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function applyTheme() {
  const chosen = localStorage.getItem("theme") ?? (prefersDark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = chosen;
  theme.textContent = chosen === "dark" ? "Light theme" : "Dark theme";
}

theme.addEventListener("click", () => {
  const dark = document.documentElement.dataset.theme !== "dark";
  if (dark === prefersDark.matches) localStorage.removeItem("theme");
  else localStorage.setItem("theme", dark ? "dark" : "light");
  applyTheme();
  poll(); // the charts take their colours as they draw
});
prefersDark.addEventListener("change", applyTheme);
document.addEventListener("visibilitychange", poll);
addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
applyTheme();
route();
