// Live: every monitor on the broker, its health, its alarms and its score.

import { call, latest } from "../parts/api.js";
import {
  box,
  card,
  clickable,
  empty,
  facts,
  figures,
  fill,
  h,
  hint,
  span,
  table,
} from "../parts/dom.js";
import { count, duration, number, time } from "../parts/format.js";
import { sparkline, Trace } from "../parts/trace.js";

export const title = "Live";

export async function show(root, signal) {
  const [banner, tiles, standing, recent, health] = [
    "card filters",
    "tiles",
    "scroll",
    "scroll",
    "scroll health",
  ].map((name) => box(name));
  const traceHeading = span("");
  const trace = new Trace(signal);
  const page = [
    banner,
    tiles,
    card("Standing alarms", null, standing),
    box("columns", card(traceHeading, trace.legend, trace.element), card("Health", null, health)),
    card("Recent events", null, recent),
  ];
  const tileOf = new Map();
  let picked = null;
  let shown = "";

  const poll = latest(async () => {
    const asked = shown;
    const live = await call("live", { monitor: asked }).catch(() => null);
    if (!live || signal.aborted) return;
    const monitors = live.monitors.sort((a, b) =>
      a.name.localeCompare(b.name, "en", { numeric: true }),
    );
    if (!monitors.length) return update(root, nobody(live));
    if (!banner.isConnected) update(root, page);
    const chosen =
      monitors.find(({ name }) => name === picked) ?? monitors.find(inAlarm) ?? monitors[0];
    shown = chosen.name;
    if (shown !== asked) return void poll();

    const alarms = monitors.flatMap(({ name, standing }) =>
      standing.map((alarm) => ({ ...alarm, monitor: name })),
    );
    update(banner, overview(live, alarms));
    drawTiles(monitors);
    update(standing, alarms.length ? alarmTable(alarms, "Since", "since") : hint("None."));
    update(traceHeading, `Score of ${shown}`);
    update(
      recent,
      live.events.length
        ? alarmTable(live.events, "Time", "time")
        : hint("None since the workbench started."),
    );
    update(health, healthFacts(chosen, live));
    trace.show(live.chosen.trace);
  });

  function pick(name) {
    picked = shown = name;
    poll();
  }

  /** Tiles stay the same elements from poll to poll, so that a click is never lost. */
  function drawTiles(monitors) {
    const elements = monitors.map((monitor) => {
      const { name } = monitor;
      if (!tileOf.has(name))
        tileOf.set(name, h("button", { title: name, onclick: () => pick(name) }));
      const tile = Object.assign(tileOf.get(name), { ariaPressed: name === shown });
      const [kind, state] = condition(monitor);
      tile.className = `tile ${kind}`;
      fill(tile, h("b", {}, name), span("state", state), sparkline(monitor.sparkline, kind));
      return tile;
    });
    tiles.classList.toggle("many", monitors.length > 18);
    const same =
      elements.length === tiles.children.length && elements.every((tile) => tile.isConnected);
    if (!same) fill(tiles, elements);
  }

  const alarmTable = (alarms, heading, key) =>
    table(
      [
        [`${heading} (UTC)`, (alarm) => time(alarm[key])],
        ["Monitor", ({ monitor }) => monitor, "name"],
        key === "time" && [
          "Event",
          ({ action, event }) => span(`badge ${event === "raised" ? "bad" : ""}`, action || event),
        ],
        ["Alarm", (alarm) => span("chips", alarmBadges(alarm))],
        ["Message", ({ message }) => message, "wide"],
        ["Suspects", ({ suspects }) => span("chips", suspects.map(suspectChip)), "wide"],
      ].filter(Boolean),
      alarms.slice(0, 200),
      ({ monitor }) => clickable(() => pick(monitor)),
    );

  const timer = setInterval(poll, 1000);
  signal.addEventListener("abort", () => clearInterval(timer));
  await poll();
}

/** Fill `element` only if that changes it, so that text being selected stays selected. */
function update(element, ...children) {
  const next = element.cloneNode();
  fill(next, children);
  if (!next.isEqualNode(element)) fill(element, [...next.childNodes]);
}

function nobody({ broker, problem }) {
  if (!broker) {
    const how = h("pre", {}, "tagwatch workbench --broker mqtt://127.0.0.1:1883");
    return empty(
      "No broker",
      "Name the broker that your monitors publish to, and they appear here.",
      how,
    );
  }
  if (problem)
    return empty(`Waiting for ${broker}`, `Not connected: ${problem}. The workbench keeps trying.`);
  return empty("No monitor has spoken yet", `Listening on ${broker}.`);
}

function overview({ monitors, broker, problem, ignored }, alarms) {
  const total = (key) => count(monitors.reduce((sum, monitor) => sum + monitor[key], 0));
  return [
    figures(
      ["Monitors", count(monitors.length)],
      ["Offline", count(monitors.filter(({ state }) => state === "offline").length)],
      ["Standing alarms", count(alarms.length)],
      ["Events heard", total("received")],
      ["Events missed", total("missed")],
    ),
    ignored > 0 && span("badge warn", `${count(ignored, "message")} not understood`),
    span(
      `badge ${problem ? "bad" : "good"}`,
      problem ? `${broker}: ${problem}; this page is stale` : broker,
    ),
  ];
}

const inAlarm = ({ standing }) => standing.length > 0;

function condition({ state, mode, standing }) {
  if (state === "offline") return ["off", "offline"];
  if (!standing.length) return ["good", mode && mode !== "detecting" ? mode : "normal"];
  const kinds = [...new Set(standing.map(({ kind }) => kind))];
  return [kinds.includes("process") ? "bad" : "warn", `${kinds.join(", ")} alarm`];
}

const alarmBadges = ({ kind, severity, acknowledged, shelved }) => [
  span("chip", kind),
  span(`badge ${{ high: "bad", medium: "warn" }[severity] ?? ""}`, severity),
  acknowledged && span("badge", "acknowledged"),
  shelved && span("badge", "shelved"),
];

const suspectChip = ({ tag, value, expected }) =>
  span(
    "chip",
    h("b", {}, tag),
    value != null && ` ${number(value)}`,
    expected != null && span("muted", ` expected ${number(expected)}`),
  );

function healthFacts({ name, state, mode, heard }, { now, chosen }) {
  const ago = now - heard < 2 ? "just now" : `${duration(Math.round(now - heard))} ago`;
  const reported = Object.entries({ ...chosen.health, ...chosen.facts });
  return facts(
    ["monitor", name],
    ["state", mode ? `${state}, ${mode}` : state],
    ["last heard", ago],
    ...reported.map(([key, value]) => [key.replaceAll("_", " "), value]),
  );
}
