// The controls of a unit that takes commands, and the simulator's.

import { el, fill, words } from "./dom.js";
import { authorization } from "./login.js";

const HOLD_MS = 2500; // a control shows the user's value this long, while the unit catches up

const RAMP_S = 4; // no cabin jumps

// Cabin temperatures. The more light a unit makes, the further under its rating it starts to derate.
const PRESETS = {
  "Mild day": () => 25,
  "Hot cabin": ({ max_array_c: rating, full_w: light }) => Math.round(rating - Math.max(2 * light, 5)),
  "Too hot": ({ max_array_c: rating }) => Math.round(rating + 5),
};

// For the faults whose switch alone shows nothing, or does not undo them.
const FAULT_HINTS = new Map([
  ["diode-stuck", "It takes some minutes to tell this from a steady temperature."],
  ["no-boot", "Shows at the next boot. Switch the power off and on."],
  ["led-clamp", "Shows when the LED codes are next written. Change the brightness."],
  ["pmic-dmd-rail", "This one latches. Switch it off, then run dlp-ecu diag clear."],
  ["busy-blip", "The unit rides this out, so nothing shows."],
  ["cut-write", "Happens when the LED codes are next written. Change the brightness."],
  ["fan-stall", "Shows only on a board that has a fan."],
  ["led-thermistor-open", "Shows only on a board that has a thermistor at its LEDs."],
]);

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
    const headers = { "Content-Type": "application/json", ...authorization() };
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
  card.querySelector("fieldset").disabled = readOnly || !view.live;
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

  return (view) => {
    parts.controls.hidden = !view.identity.commands;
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
  const heat = (c) => change({ ambient_c: c, over_s: RAMP_S });
  const resistance = (cooling) => Number((10 ** -cooling).toPrecision(2)); // to the right is better cooling
  const cabin = slider("Cabin temperature", { min: -50, max: 110 }, (c) => `${c} °C`, heat);
  const cooling = slider(
    "Cooling",
    { min: -1, max: 0, step: 0.01 },
    (value) => `${resistance(value)} K/W`,
    (value) => change({ sink_k_per_w: resistance(value) }),
  );
  parts.sliders.append(cabin.node, cooling.node);
  let identity;
  const presets = Object.entries(PRESETS).map(([label, cabinFor]) => {
    const button = parts.presets.appendChild(el("button", { type: "button" }, label));
    button.addEventListener("click", () => heat(cabinFor(identity)));
    return [button, cabinFor];
  });
  let switches = new Map();

  return (view) => {
    const { world } = view;
    identity = view.identity;
    parts.simulator.hidden = !(world && view.identity.commands);
    if (parts.simulator.hidden) return;
    enable(parts.simulator, view);
    cabin.show(world.ambient_c);
    cooling.show(-Math.log10(world.sink_k_per_w));
    for (const [button, cabinFor] of presets) button.setAttribute("aria-pressed", cabinFor(identity) === world.ambient_c);
    fill(parts.hint, FAULT_HINTS.get(world.fault));
    const faults = [...new Set(world.faults)].filter((fault) => fault !== "none");
    if (faults.join() !== [...switches.keys()].join()) {
      switches = new Map(faults.map((fault) => [fault, toggle(fault, (on) => change({ fault: on ? fault : "none" }))]));
      parts.faults.replaceChildren(...[...switches.values()].map(({ node }) => node));
    }
    switches.forEach((control, fault) => control.show(world.fault === fault));
  };
}
