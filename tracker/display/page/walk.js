// Tapping a walk's corners on the plan. The taps stay in this browser until they are saved as a route.

import { byId, save, setText } from "./dom.js";
import { isAbsent, model } from "./model.js";

const STORED = "range-tracker-walk";
const CLOCK_MS = 10000; // for which a reading of the tag's clock counts
const CLOCK_STEP = 2; // seconds

let readings = []; // of the tag's clock: when each was made, and how far that clock was ahead of the page's
let warning = "";
let isDiscarding = false;

model.walk = restored();

function restored() {
  try {
    const walk = JSON.parse(localStorage.getItem(STORED));
    const isWhole = typeof walk.target === "string" && walk.taps.every(({ time, x, y }) => [time, x, y].every(Number.isFinite));
    return isWhole ? walk : null;
  } catch {
    return null;
  }
}

function store() {
  try {
    if (model.walk) localStorage.setItem(STORED, JSON.stringify(model.walk));
    else localStorage.removeItem(STORED);
  } catch {
    warning = "This browser stores nothing, so a reload would lose the taps.";
  }
}

// `time` is the tag's own when the snapshot was made. Every delay makes a reading late, so the latest one is the best.
export function readClock({ target, time } = {}) {
  if (target !== model.walk?.target || time === undefined) return;
  const now = performance.now();
  const ahead = time - now / 1000;
  readings = readings.filter((each) => now - each.at < CLOCK_MS && Math.abs(each.ahead - ahead) < CLOCK_STEP);
  readings.push({ at: now, ahead });
}

function tagTime() {
  const target = model.targets.get(model.walk.target);
  const now = performance.now();
  if (!target || isAbsent(target) || !(now - readings.at(-1)?.at < CLOCK_MS)) return null;
  return now / 1000 + Math.max(...readings.map((each) => each.ahead));
}

export function addTap([x, y]) {
  const { target, taps } = model.walk;
  const time = tagTime();
  isDiscarding = false;
  if (time === null) {
    warning = `Not taken: ${target} is not heard now, so the tap has no time.`;
  } else if (time < taps.at(-1)?.time - CLOCK_STEP) {
    warning = `Not taken: the clock of ${target} has gone back. Save this route, and begin another.`;
  } else {
    warning = "";
    taps.push({ time: Math.max(time, taps.at(-1)?.time ?? time), x, y, floor: model.storey });
    model.walk.isSaved = false;
    store();
  }
}

// A spreadsheet would run a cell that begins like a formula.
function cell(text) {
  const safe = /^[' ]*[-=+@＝＋－＠]/.test(text) ? `'${text}` : text;
  return /[",\n\r]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function routeText({ target, taps }) {
  const rows = taps.map(({ time, x, y }) => `${time.toFixed(3)},${cell(target)},${x.toFixed(3)},${y.toFixed(3)}\n`);
  return `time_s,target,x,y\n${rows.join("")}`;
}

export const walkActions = {
  "walk-begin"() {
    model.walk = { target: model.selected, taps: [], isSaved: true };
    readings = [];
  },
  "walk-undo"() {
    model.walk.taps.pop();
    model.walk.isSaved = !model.walk.taps.length;
  },
  "walk-save"() {
    save("route.csv", routeText(model.walk), "text/csv");
    model.walk.isSaved = true;
  },
  "walk-end"(wasDiscarding) {
    isDiscarding = !model.walk.isSaved && !wasDiscarding;
    if (!isDiscarding) model.walk = null;
  },
};

export function act(name) {
  const wasDiscarding = isDiscarding;
  isDiscarding = false;
  warning = "";
  walkActions[name](wasDiscarding);
  store();
}

export function showWalk() {
  const isLive = !model.span;
  byId("walk-begin").hidden = !isLive || Boolean(model.walk) || !model.selected;
  byId("walk").hidden = !isLive || !model.walk;
  if (!model.walk) return;
  const { target, taps } = model.walk;
  const count = `${taps.length} ${taps.length === 1 ? "tap" : "taps"}`;
  const advice = isDiscarding ? "The route is not saved. Press Discard to lose it." : warning;
  setText(byId("walk-state"), advice || `${target}: ${count}. Tap where you are at each corner, stop and start.`);
  byId("walk-state").className = advice ? "none" : "";
  byId("walk-undo").disabled = !taps.length;
  byId("walk-save").disabled = taps.length < 2;
  setText(byId("walk-end"), isDiscarding ? "Discard" : "End");
}
