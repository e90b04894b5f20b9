// The controls of a playback. The page keeps the time, and asks the server for that moment.

import { clock, parseTime } from "./clock.js";
import { byId, fill, setText } from "./dom.js";
import { model } from "./model.js";

const SLIDER_STEPS = 100; // for the arrow keys
const ROUNDING = 0.002; // seconds, of a time as it is shown
let playing = false;
let tickedAt = 0;
let steps = 0; // that are still to be asked for
let steppedFrom = null;
let marked = null;

function setPlaying(wanted) {
  playing = wanted;
  setText(byId("play"), playing ? "Pause" : "Play");
}

function seek(time) {
  model.at = Math.min(Math.max(time, model.span[0]), model.span[1]);
  steps = 0;
}

export function stopAt(time) {
  setPlaying(false);
  seek(time);
}

// Moves on by the time that has passed, and returns what to ask for.
export function advance() {
  const now = performance.now() / 1000;
  const elapsed = Math.min(now - tickedAt, 0.5);
  tickedAt = now;
  if (playing && model.span) seek(model.at + elapsed * byId("speed").value);
  if (!model.span || model.at === model.span[1]) setPlaying(false);
  const step = Math.sign(steps);
  [steps, steppedFrom] = [steps - step, step ? model.at : null];
  return { at: model.at, step };
}

export function showPlayer() {
  byId("player").hidden = !model.span;
  if (!model.span) return;
  const [start, end] = model.span;
  if (steppedFrom === model.at) [model.at, steppedFrom] = [model.now, null];
  Object.assign(byId("scrub"), { min: 0, max: end - start, value: model.at - start, ariaValueText: clock(model.at) });
  if (document.activeElement !== byId("moment")) byId("moment").value = clock(model.now, true);
  const shown = [model.gaps, model.marks, end];
  if (marked?.every((each, index) => each === shown[index])) return;
  marked = shown;
  const share = (seconds) => `${(100 * seconds) / (end - start || 1)}%`;
  fill(byId("marks"), model.marks, "span", (mark, [time, kind, target]) => {
    mark.style.left = share(time - start);
    mark.className = kind;
    mark.title = `${kind === "doubt" ? "A doubtful fix" : "An exclusion"} of ${target} at ${clock(time)}`;
  });
  fill(byId("gaps"), model.gaps, "span", (mark, [from, to]) => {
    Object.assign(mark.style, { left: share(from - start), width: share(to - from) });
    mark.title = `No fixes from ${clock(from)} to ${clock(to)}`;
  });
}

// The mark that is nearest to a place on the screen.
export function markAt(x) {
  const { left, width } = byId("marks").getBoundingClientRect();
  const time = model.span[0] + ((x - left) / width) * (model.span[1] - model.span[0]);
  return model.marks.reduce((best, each) => (best && Math.abs(best[0] - time) <= Math.abs(each[0] - time) ? best : each), null);
}

function step(direction) {
  setPlaying(false);
  steps += direction;
}

byId("play").onclick = () => {
  if (model.at === model.span[1]) seek(model.span[0]);
  setPlaying(!playing);
};
byId("earlier").onclick = () => step(-1);
byId("later").onclick = () => step(1);
byId("scrub").oninput = ({ target }) => seek(model.span[0] + Number(target.value));
byId("scrub").onkeydown = (event) => {
  const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!direction) return;
  event.preventDefault();
  seek(model.at + (direction * (model.span[1] - model.span[0])) / SLIDER_STEPS);
};
byId("moment").onfocus = () => setPlaying(false);
byId("moment").oninput = ({ target }) => target.setCustomValidity("");
byId("moment").onchange = ({ target }) => {
  const [time, [start, end]] = [parseTime(target.value), model.span];
  const isInSpan = start - ROUNDING < time && time < end + ROUNDING;
  target.setCustomValidity(isInSpan ? "" : `Type a time from ${clock(start, true)} to ${clock(end, true)}.`);
  if (target.reportValidity()) stopAt(time);
};
addEventListener("keydown", ({ key, target }) => {
  const direction = { ",": -1, ".": 1 }[key];
  if (direction && model.span && !target.matches("input:not(#scrub)")) step(direction);
});
