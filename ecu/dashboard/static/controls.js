// The controls of a unit that takes commands, and the simulator's.

import { el, fill, words } from "./dom.js";

const HOLD_MS = 2500; // a control shows the user's value this long, while the unit catches up

// Strong airflow ties the heat sink to the cabin, so a preset shows its effect in half a minute.
const PRESETS = {
  "Mild day": { ambient_c: 25, over_s: 5, sink_k_per_w: 0.3 },
  "Hot cabin": { ambient_c: 92, over_s: 10, sink_k_per_w: 0.3 },
  "Too hot": { ambient_c: 115, over_s: 10, sink_k_per_w: 0.3 },
};

function slider(label, range, format, send) {
  const input = el("input", { type: "range", "aria-label": label, ...range });
  const output = el("b");
  let heldUntil = 0;
  let timer;

  function showValue() {
    const text = format(input.valueAsNumber);
    fill(output, text);
    input.setAttribute("aria-valuetext", text);
    input.style.setProperty("--part", (input.valueAsNumber - range.min) / (range.max - range.min));
  }

  input.addEventListener("input", () => {
    const value = input.valueAsNumber;
    heldUntil = performance.now() + HOLD_MS;
    showValue();
    clearTimeout(timer);
    timer = setTimeout(() => send(value), 150);
  });
  return {
    node: el("label", { class: "slider" }, label, output, input),
    show(value) {
      if (value == null || performance.now() < heldUntil || input.matches(":active")) return;
      input.value = value;
      showValue();
    },
  };
}

function toggle(label, send) {
  const node = el("button", { type: "button", role: "switch", "aria-checked": false }, label);
  let heldUntil = 0;
  node.addEventListener("click", () => {
    const on = node.getAttribute("aria-checked") !== "true";
    node.setAttribute("aria-checked", on);
    heldUntil = performance.now() + HOLD_MS;
    send(on);
  });
  return {
    node,
    show(on) {
      if (String(on) === node.getAttribute("aria-checked")) heldUntil = 0;
      else if (performance.now() >= heldUntil) node.setAttribute("aria-checked", on);
    },
  };
}

/** Gives a function that sends a command and shows in `card` why it failed. */
function sender(card, url, refresh) {
  return async (command) => {
    const token = sessionStorage.getItem("token");
    const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
    let problem = null;
    try {
      const response = await fetch(url, { method: "POST", headers, body: JSON.stringify(command) });
      if (!response.ok) problem = `Not done: ${await response.text()}.`;
    } catch {
      problem = "Not done: the request could not be sent.";
    }
    fill(card.querySelector(".outcome"), problem);
    refresh();
  };
}

function enable(card, view) {
  const readOnly = view.dashboard.access === "read-only";
  card.querySelector("fieldset").disabled = readOnly || view.status !== "online";
  if (readOnly) fill(card.querySelector(".outcome"), "Read-only: the dashboard was started without --token-file.");
}

export function unitControls(parts, url, refresh) {
  const send = sender(parts.controls, url, refresh);
  const power = toggle("Power", (on) => send({ power: on }));
  const brightness = slider("Brightness", { min: 0, max: 100 }, (pct) => `${pct} %`, (pct) => send({ brightness_pct: pct }));
  parts.power.append(power.node);
  parts.brightness.append(brightness.node);
  let patterns;
  let patternHeldUntil = 0;
  parts.pattern.addEventListener("change", () => {
    patternHeldUntil = performance.now() + HOLD_MS;
    send({ test_pattern: parts.pattern.value || null });
  });
  parts.login.addEventListener("submit", (event) => event.preventDefault());
  parts.token.value = sessionStorage.getItem("token") ?? "";
  parts.token.addEventListener("input", () => sessionStorage.setItem("token", parts.token.value.trim()));

  return (view) => {
    parts.controls.hidden = !view.identity.commands;
    parts.login.hidden = view.dashboard.access !== "token";
    enable(parts.controls, view);
    power.show(Boolean(view.telemetry?.power));
    brightness.show(view.telemetry?.brightness_pct);
    if (patterns !== view.identity.test_patterns.join()) {
      patterns = view.identity.test_patterns.join();
      const options = view.identity.test_patterns.map((name) => new Option(words(name), name));
      parts.pattern.replaceChildren(new Option("No test pattern", ""), ...options);
    }
    const shown = view.telemetry?.test_pattern ?? "";
    if (parts.pattern.value !== shown && performance.now() >= patternHeldUntil) parts.pattern.value = shown;
  };
}

export function simulatorControls(parts, url, refresh) {
  const send = sender(parts.simulator, url, refresh);
  const change = (world) => send({ world });
  const resistance = (cooling) => Number((10 ** -cooling).toPrecision(2)); // to the right is better cooling
  const cabin = slider("Cabin temperature", { min: -50, max: 125 }, (c) => `${c} °C`, (c) => change({ ambient_c: c }));
  const cooling = slider(
    "Cooling",
    { min: -1.2, max: 1, step: 0.01 },
    (value) => `${resistance(value)} K/W`,
    (value) => change({ sink_k_per_w: resistance(value) }),
  );
  parts.sliders.append(cabin.node, cooling.node);
  const presets = Object.entries(PRESETS).map(([label, world]) => {
    const button = parts.presets.appendChild(el("button", { type: "button" }, label));
    button.addEventListener("click", () => change(world));
    return [button, world];
  });
  let switches = new Map();

  return (view) => {
    const { world } = view;
    parts.simulator.hidden = !(world && view.identity.commands);
    if (parts.simulator.hidden) return;
    enable(parts.simulator, view);
    cabin.show(world.ambient_c);
    cooling.show(-Math.log10(world.sink_k_per_w));
    for (const [button, preset] of presets) {
      button.setAttribute("aria-pressed", preset.ambient_c === world.ambient_c && preset.sink_k_per_w === world.sink_k_per_w);
    }
    const faults = [...new Set(world.faults)].filter((fault) => fault !== "none");
    if (faults.join() !== [...switches.keys()].join()) {
      switches = new Map(faults.map((fault) => [fault, toggle(fault, (on) => change({ fault: on ? fault : "none" }))]));
      parts.faults.replaceChildren(...[...switches.values()].map(({ node }) => node));
    }
    switches.forEach((control, fault) => control.show(world.fault === fault));
  };
}
