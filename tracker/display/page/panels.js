// The header and the side panel. Everything from the wire goes in as textContent.

import { model, rangesOf, sensors, storeys, targetsIn, zones } from "./model.js";

const LISTED = 60;
const NEWS_SECONDS = 4;
const STATES = {
  live: ["Live"],
  playback: ["Playback"],
  connecting: ["Connecting", "Waiting for a tracker"],
  waiting: ["Waiting for ranges", "Waiting for ranges: the tracker is running, but hears no target"],
  strangers: ["Unknown sensors", "Ranges are arriving, but from sensors that are not in the site"],
  gone: ["Tracker gone", "Tracker gone. These are the last positions; reconnecting…"],
  offline: ["Viewer gone", "The viewer has stopped. Reconnecting…"],
};
const STARTS = {
  warm: "warm, from the previous fix",
  ls: "LS: no previous fix in region R",
  init: "INIT: no start in region R",
};
const FLAGS = {
  too_few_ranges: "Too few ranges for a position.",
  lost: "The target has gone silent.",
  high_residual: "The ranges disagree by more than their noise.",
  ambiguous: "Another position fits about as well.",
  weak_geometry: "The sensors barely constrain one direction.",
  no_redundancy: "No spare range, so a fault would not show.",
  out_of_bounds: "The ranges put it outside the site's bounds.",
  not_converged: "The solver reached its iteration limit.",
  off_track: "The track, which remembers earlier ranges, rules this position out.",
  unsure_clocks: "The sensors' clocks are in doubt: their last beacon is too long ago.",
  outlier_excluded: "Faulty ranges were left out; the rest agree.",
  outside_region: "No start lay in region R, as is usual next to a sensor.",
};

export const byId = (id) => document.getElementById(id);
const fixed = (value, digits = 2) => (value == null ? "–" : value.toFixed(digits).replace(/^-(0\.?0*)$/, "$1"));
const point = (values) => `${values.map((value) => fixed(value)).join(", ")} m`;

const rate = (perSecond) => (perSecond >= 9.5 || !perSecond ? fixed(perSecond, 0) : String(Number(perSecond.toPrecision(2))));
const some = (ids) => (ids.length > 6 ? `${ids.slice(0, 5).join(", ")} and ${ids.length - 5} more` : ids.join(", ") || "–");

// A file's times may be plain seconds.
export function clock(time, withDate = false) {
  if (time < 1e9) return `${time.toFixed(1)} s`;
  return new Date(1000 * time)[withDate ? "toLocaleString" : "toLocaleTimeString"]([], { hour12: false });
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Reuses the elements that are there, so that a click or a text selection survives an update.
function fill(parent, items, tag, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, index) => update(parent.children[index] ?? parent.appendChild(document.createElement(tag)), item));
}

function fillRows(parent, rows, rowTag, cellTags) {
  fill(parent, rows, rowTag, (row, cells) => {
    cells.forEach((cell, index) => {
      const element = row.children[index] ?? row.appendChild(document.createElement(cellTags[index] ?? cellTags[0]));
      const [text, style = ""] = Array.isArray(cell) ? cell : [cell];
      setText(element, String(text));
      element.className = style;
    });
  });
}

export function showPanels() {
  const hearsStrangers = model.state === "waiting" && model.status.unknown_sensors;
  const [name, notice = ""] = hearsStrangers ? STATES.strangers : STATES[model.state];
  byId("state").dataset.state = model.state;
  setText(byId("state"), name);
  const [, toldAt, told] = model.events.at(-1) ?? [];
  const age = (model.at ?? model.status?.time) - toldAt;
  setText(byId("latest"), ["live", "playback"].includes(model.state) && age < NEWS_SECONDS ? told : "");
  const siteError = model.status?.site_error && `the site was not reloaded: ${model.status.site_error}`;
  for (const [id, text] of [["notice", notice], ["problem", siteError ?? model.status?.problem ?? ""]]) {
    setText(byId(id), text);
    byId(id).hidden = !text;
  }
  byId("zones-panel").hidden = !zones().length;
  fillRows(byId("zones"), zones().map(([name]) => [name, some(targetsIn(name))]), "tr", ["td"]);
  byId("truth-legend").hidden = !model.hasTruth;
  fillRows(byId("rates"), rates(), "div", ["dt", "dd"]);
  fillRows(byId("sensors"), sensors().map(([id, each]) => [
    id, [each.state, each.state], rate(each.rate), fixed(each.bias), fixed(each.spread), each.excluded,
  ]), "tr", ["td"]);
  const clocks = sensors().filter(([, each]) => each.clock);
  byId("clocks").closest("table").hidden = !clocks.length;
  fillRows(byId("clocks"), clocks.map(([id, { clock: own }]) => [id, fixed(1e6 * own.drift), fixed(own.doubt), fixed(own.age, 1)]), "tr", ["td"]);
  fillRows(byId("events"), model.events.map(([, time, text]) => [clock(time), text]).reverse(), "li", ["time", "span"]);
  fill(byId("storeys"), storeys(), "button", (button, [name]) => {
    const count = [...model.targets.values()].filter((each) => each.storey === name && each.status !== "lost").length;
    setText(button, `${name} (${count})`);
    [button.dataset.name, button.ariaPressed] = [name, String(name === model.storey)];
  });
  showTargets();
  showDetail(model.fix);
}

function rates() {
  const [first, last] = [model.statuses[0], model.status];
  if (!last || last.time - first.time < 0.5 || !["live", "waiting"].includes(model.state)) return [];
  const perSecond = (read) => rate((read(last) - read(first)) / (last.time - first.time));
  const counts = last.latency.counts.map((count, index) => count - first.latency.counts[index]);
  let left = 0.99 * counts.reduce((sum, count) => sum + count);
  const bound = left ? last.latency.bounds[counts.findIndex((count) => (left -= count) <= 0)] : null;
  return [
    ["Targets", last.targets],
    ["Ranges/s", perSecond((status) => status.ranges.received)],
    ["Fixes/s", perSecond((status) => status.fixes)],
    ["Rejected", Object.values(last.rejected).reduce((sum, count) => sum + count, 0)],
    ["Latency, 99%", bound === null ? "–" : bound ? `< ${1000 * bound} ms` : "> 1 s"],
  ];
}

const collator = new Intl.Collator(undefined, { numeric: true });

function showTargets() {
  const wanted = byId("filter").value.toLowerCase();
  const ids = [...model.targets.keys()].filter((id) => id.toLowerCase().includes(wanted)).sort(collator.compare);
  fill(byId("targets"), ids.slice(0, LISTED), "button", (button, id) => {
    setText(button, id);
    button.dataset.status = model.targets.get(id).status;
    button.ariaPressed = String(id === model.selected);
  });
  const hint = ids.length && !model.selected ? "Select one to see its ranges." : "";
  setText(byId("more"), ids.length > LISTED ? `and ${ids.length - LISTED} more: find one by its id` : hint);
}

function showDetail(fix) {
  byId("detail").hidden = !fix;
  if (!fix) return;
  setText(byId("detail-name"), fix.target);
  const lastSeen = model.targets.get(fix.target)?.position;
  const facts = [
    ["Status", [fix.status, fix.status]],
    ["Status in x, y", [fix.horizontal_status ?? fix.status, fix.horizontal_status ?? fix.status]],
    ["Position", fix.position && point(fix.position)],
    ["Last seen", !fix.position && !fix.track && lastSeen && `${point(lastSeen)}, at ${clock(fix.time, true)}`],
    ["Floor", fix.floor],
    ["Zones", fix.zones && some(fix.zones)],
    ["95% radius", fix.position && `${fixed(fix.radius)} m${fix.error == null ? "" : `, true error ${fixed(fix.error)} m`}`],
    ["Radius in x, y", fix.horizontal_radius && `${fixed(fix.horizontal_radius)} m`],
    ["Start", STARTS[fix.start]],
    ["Global minimum", fix.position && (fix.certified ? "proved" : "not proved")],
    ["Track", fix.track && `${fixed(Math.hypot(...fix.track.velocity), 1)} m/s, radius ${fixed(fix.track.radius)} m`],
    ["Track in x, y", fix.track?.horizontal_status && [`${fix.track.horizontal_status}, radius ${fixed(fix.track.horizontal_radius)} m`, fix.track.horizontal_status]],
    ["Alternative", fix.alternative && point(fix.alternative)],
    ["WGS84", fix.wgs84 && `${fixed(fix.wgs84.latitude, 7)}, ${fixed(fix.wgs84.longitude, 7)}`],
  ];
  fillRows(byId("facts"), facts.filter(([, value]) => value), "div", ["dt", "dd"]);
  const reasons = fix.flags.length ? fix.flags.map((flag) => FLAGS[flag] ?? flag) : ["No flags: every range agrees."];
  fill(byId("flags"), reasons, "li", setText);
  fillRows(byId("residuals"), rangesOf(fix).map(({ id, range, residual, excluded }) => [
    id, fixed(range), fixed(residual), excluded ? ["excluded", "excluded"] : "used",
  ]), "tr", ["td"]);
}
