// A span of the past: the selected target's path and visits in it. It is asked for apart from the snapshots.

import { clock, duration, FIRST_DATE, parseTime } from "./clock.js";
import { byId, fill, fillRows, setText } from "./dom.js";
import { model } from "./model.js";

const REFRESH = 15; // seconds, after which a past that is still growing is asked for again
const DAY = 86400;
const now = () => REFRESH * Math.floor(Date.now() / 1000 / REFRESH);

function midnight(daysAgo) {
  const today = new Date();
  return new Date(today.getFullYear(), today.getMonth(), today.getDate() - daysAgo).getTime() / 1000;
}

const sinceMonday = () => (new Date().getDay() + 6) % 7;
let typed = [null, null];
const SPANS = {
  all: () => [null, null],
  hour: () => [now() - 3600, null],
  today: () => [midnight(0), null],
  yesterday: () => [midnight(1), midnight(0)],
  days: () => [now() - 7 * DAY, null],
  week: () => [midnight(sinceMonday() + 7), midnight(sinceMonday())],
  typed: () => typed,
};

let asked = null;
let askedOf = null; // the run
let isWaiting = false;
let fault = "";

// For the selected target, in the chosen span.
export function pastQuery() {
  const [from, to] = SPANS[byId("past-span").value]();
  const parts = Object.entries({ target: model.selected, from, to, edition: model.span?.[1] ?? now() });
  return new URLSearchParams(parts.filter(([, value]) => value !== null).map(([key, value]) => [key, key === "edition" ? Math.floor(value / REFRESH) : value]));
}

// `changed` is called when the answer has come.
export function askPast(changed) {
  byId("past").hidden = !model.hasPast;
  if (!model.hasPast) return;
  if (askedOf !== model.run) beginRun();
  byId("past-typed").hidden = byId("past-span").value !== "typed";
  const wanted = `past?${pastQuery()}`;
  if (wanted === asked || isWaiting) return;
  asked = wanted;
  isWaiting = true;
  load(wanted).then(changed);
}

function beginRun() {
  askedOf = model.run;
  asked = null;
  const hasDates = !model.span || model.span[0] > FIRST_DATE;
  for (const option of byId("past-span").options) option.hidden = !hasDates && !["all", "typed"].includes(option.value);
  byId("past-span").value = model.span ? "all" : "hour";
}

async function load(address) {
  let past;
  try {
    past = await (await fetch(address)).json();
  } catch {
    past = { error: "The viewer does not answer." };
  }
  isWaiting = false;
  fault = past.error ?? "";
  Object.assign(model, { path: past.path ?? null, visits: past.visits ?? null, marks: past.marks ?? [] });
  model.hasTruth ||= Boolean(model.path?.truth.some(Boolean));
}

export function showVisits() {
  const isOfSelected = model.visits?.target === model.selected;
  const { totals, newest, count } = isOfSelected ? model.visits : { totals: [], newest: [], count: 0 };
  const nameOf = (id) => model.targets.get(id)?.name ?? id;
  const place = (zone, floor) => (floor ? `${zone} (${floor})` : zone);
  byId("totals").closest("table").hidden = !totals.length;
  fillRows(byId("totals"), totals.map((each) => [nameOf(each.target), place(each.zone, each.floor), each.visits, duration(each.seconds)]), "tr", ["td"]);
  const listed = model.selected ? newest.toReversed() : [];
  fill(byId("visits"), listed, "button", (button, [, zone, began, ended]) => {
    setText(button, `${zone}, from ${clock(began)}, ${ended === null ? "and still there" : `for ${duration(ended - began)}`}`);
    button.disabled = !model.span;
    button.began = began;
  });
  const more = listed.length && count > listed.length ? `Only the last ${listed.length} of ${count} visits are listed.` : "";
  setText(byId("past-note"), fault || (isOfSelected ? (count ? more : "No visits to zones in this span.") : "Loading…"));
}

for (const [end, field] of [byId("past-from"), byId("past-to")].entries()) {
  field.addEventListener("input", () => field.setCustomValidity(""));
  field.addEventListener("change", () => {
    const time = field.value.trim() ? parseTime(field.value) : null;
    field.setCustomValidity(Number.isNaN(time) ? `Type a time such as ${clock(model.now, true)}, or nothing.` : "");
    if (field.reportValidity()) typed = typed.with(end, time);
  });
}
