// The header and the lists of targets, zones and sensors.

import { showDetail } from "./detail.js";
import { byId, fill, fillRows, fixed, setText, some } from "./dom.js";
import { showEvents } from "./events.js";
import { isAbsent, model, sensors, statusOf, storeys, targetsIn, zoneNames } from "./model.js";

const LISTED = 60;
const SENSORS_LISTED = 200;
const STATES = {
  live: ["Live"],
  playback: ["Playback"],
  connecting: ["Connecting", "Waiting for a tracker"],
  waiting: ["Waiting for ranges", "Waiting for ranges: the tracker is running, but hears no target"],
  strangers: ["Unknown sensors", "Ranges are arriving, but from sensors that are not in the site"],
  gone: ["Tracker gone", "Tracker gone. These are the last positions; reconnecting…"],
  offline: ["Viewer gone", "The viewer does not answer. These are the last positions; reconnecting…"],
};
const rate = (perSecond) => (perSecond >= 9.5 || !perSecond ? fixed(perSecond, 0) : String(Number(perSecond.toPrecision(2))));
const collator = new Intl.Collator(undefined, { numeric: true });
const folded = (text) => text.trim().normalize().toLowerCase();

export function showPanels() {
  const hearsStrangers = model.state === "waiting" && model.status.unknown_sensors;
  const [name, notice = ""] = hearsStrangers ? STATES.strangers : STATES[model.state];
  byId("state").dataset.state = model.state;
  setText(byId("state"), name);
  const siteError = model.status?.site_error && `the site was not reloaded: ${model.status.site_error}`;
  for (const [id, text] of [["notice", notice], ["problem", siteError ?? model.status?.problem ?? ""]]) {
    setText(byId(id), text);
    byId(id).hidden = !text;
  }
  byId("zones-panel").hidden = !zoneNames().length;
  const named = (target) => (isAbsent(target) ? `${target.id} (stale)` : target.id);
  fillRows(byId("zones"), zoneNames().map((name) => [name, some(targetsIn(name).map(named))]), "tr", ["td"]);
  byId("truth-legend").hidden = !model.hasTruth;
  fillRows(byId("rates"), rates(), "div", ["dt", "dd"]);
  const all = sensors();
  const listed = all.length > SENSORS_LISTED ? all.sort(([, a], [, b]) => (a.state === "ok") - (b.state === "ok")).slice(0, SENSORS_LISTED) : all;
  setText(byId("more-sensors"), listed.length < all.length ? `and ${all.length - listed.length} more; faulty ones come first` : "");
  fillRows(byId("sensors"), listed.map(([id, each]) => [
    id, [each.state, each.state], rate(each.rate), fixed(each.bias), fixed(each.spread), each.excluded,
  ]), "tr", ["td"]);
  const clocks = listed.filter(([, each]) => each.clock);
  byId("clocks").closest("table").hidden = !clocks.length;
  fillRows(byId("clocks"), clocks.map(([id, { clock: own }]) => [id, fixed(1e6 * own.drift), fixed(own.doubt), fixed(own.age, 1)]), "tr", ["td"]);
  fill(byId("storeys"), storeys(), "button", (button, [name]) => {
    const count = [...model.targets.values()].filter((each) => each.storey === name && each.status !== "lost").length;
    setText(button, `${name} (${count})`);
    if (name === model.storey && button.ariaPressed !== "true") button.scrollIntoView({ block: "nearest" });
    [button.dataset.name, button.ariaPressed] = [name, String(name === model.storey)];
  });
  const ids = [...model.targets.keys()].sort(collator.compare);
  showTargets(ids);
  showEvents(ids);
  showDetail();
}

function rates() {
  const [first, last] = [model.statuses[0], model.status];
  if (!last || last.time - first.time < 0.5 || !["live", "waiting"].includes(model.state)) return [];
  const perSecond = (read) => rate((read(last) - read(first)) / (last.time - first.time));
  const counts = last.latency.counts.map((count, index) => count - first.latency.counts[index]);
  let left = 0.99 * counts.reduce((sum, count) => sum + count);
  const bound = left ? last.latency.bounds[counts.findIndex((count) => (left -= count) <= 0)] : null;
  return [
    ["Ranges/s", perSecond((status) => status.ranges.received)],
    ["Fixes/s", perSecond((status) => status.fixes)],
    ["Rejected", Object.values(last.rejected).reduce((sum, count) => sum + count, 0)],
    ["Latency, 99%", bound === null ? "–" : bound ? `< ${1000 * bound} ms` : "> 1 s"],
  ];
}

// One that is typed whole comes first.
export function found(ids = [...model.targets.keys()].sort(collator.compare)) {
  const [wanted, only] = [folded(byId("filter").value), byId("counts").querySelector("[aria-pressed=true]")?.className];
  const matches = ids.filter((id) => folded(id).includes(wanted) && (!only || statusOf(model.targets.get(id)) === only));
  return wanted ? matches.sort((a, b) => (folded(b) === wanted) - (folded(a) === wanted)) : matches;
}

function showTargets(all) {
  setText(byId("total"), `Targets (${all.length})`);
  for (const button of byId("counts").children) {
    const count = all.filter((id) => statusOf(model.targets.get(id)) === button.className).length;
    setText(button, `${count} ${button.className}`);
    button.hidden = !count && button.ariaPressed !== "true";
  }
  const ids = found(all);
  fill(byId("targets"), ids.slice(0, LISTED), "button", (button, id) => {
    const target = model.targets.get(id);
    setText(button, isAbsent(target) ? `${id} (${statusOf(target)})` : id);
    Object.assign(button.dataset, { id, status: statusOf(target) });
    button.ariaPressed = String(id === model.selected);
  });
  const hint = ids.length ? (model.selected ? "" : "Select one to see its ranges.") : all.length || byId("filter").value ? "No target matches." : "";
  setText(byId("more"), ids.length > LISTED ? `and ${ids.length - LISTED} more: find one by its id` : hint);
}
