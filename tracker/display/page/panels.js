// The header and the lists of targets, zones and sensors.

import { duration } from "./clock.js";
import { showDetail } from "./detail.js";
import { byId, fill, fillRows, fixed, setText, some } from "./dom.js";
import { showEvents } from "./events.js";
import { showVisits } from "./past.js";
import { ageOf, allZones, isAbsent, model, sensors, statusOf, storeyAt, storeys, storeysOf, targetsIn } from "./model.js";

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

const nameOf = (id) => model.targets.get(id).name;
const sortedIds = () => [...model.targets.keys()].sort((a, b) => collator.compare(nameOf(a), nameOf(b)));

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
  byId("zones-panel").hidden = !allZones().length;
  document.body.classList.toggle("storeyed", storeys().length > 0);
  const named = (target) => (isAbsent(target) ? `${target.name} (stale)` : target.name);
  fillRows(byId("zones"), allZones().map(([id, zone]) => [
    id, some(targetsIn(id).map(named)), [storeysOf(zone).join(", ") || "any", "storey"],
  ]), "tr", ["td"]);
  byId("truth-legend").hidden = !model.hasTruth;
  fillRows(byId("rates"), rates(), "div", ["dt", "dd"]);
  const all = sensors();
  const listed = all.length > SENSORS_LISTED ? all.sort(([, a], [, b]) => (a.state === "ok") - (b.state === "ok")).slice(0, SENSORS_LISTED) : all;
  setText(byId("more-sensors"), listed.length < all.length ? `and ${all.length - listed.length} more; faulty ones come first` : "");
  fillRows(byId("sensors"), listed.map(([id, each]) => [
    id, [each.state, each.state], rate(each.rate), fixed(each.bias), fixed(each.spread), each.excluded ?? "–",
    [storeyAt(each.position[2]) ?? "–", "storey"],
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
  const ids = sortedIds();
  showTargets(ids);
  showEvents(ids);
  showDetail();
  showVisits();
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
export function found(ids = sortedIds()) {
  const [wanted, only] = [folded(byId("filter").value), byId("counts").querySelector("[aria-pressed=true]")?.className];
  const spellings = (id) => [id, nameOf(id)].map(folded);
  const hasStatus = (id) => !only || statusOf(model.targets.get(id)) === only;
  const matches = ids.filter((id) => hasStatus(id) && (!wanted || spellings(id).some((each) => each.includes(wanted))));
  return wanted ? matches.sort((a, b) => spellings(b).includes(wanted) - spellings(a).includes(wanted)) : matches;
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
    setText(button, isAbsent(target) ? `${target.name} (${statusOf(target)})` : target.name);
    const note = [target.storey, duration(ageOf(target))].filter(Boolean).join(" · ");
    Object.assign(button.dataset, { id, status: statusOf(target), note });
    button.ariaPressed = String(id === model.selected);
  });
  const hint = ids.length ? (model.selected ? "" : "Select one to see its ranges.") : all.length || byId("filter").value ? "No target matches." : "";
  setText(byId("more"), ids.length > LISTED ? `and ${ids.length - LISTED} more: find one by its id` : hint);
}
