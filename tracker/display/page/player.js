// The controls of a playback. The page keeps the time, and asks the server for that moment.

import { model } from "./model.js";
import { byId, clock } from "./panels.js";

let playing = false;
let tickedAt = 0;

function setPlaying(wanted) {
  playing = wanted;
  byId("play").textContent = playing ? "Pause" : "Play";
}

function seek(time) {
  model.at = time;
  model.seeking = 2; // a snapshot of the old moment may still be on its way
}

// Moves on by the time that has passed, and returns the moment to ask for.
export function advance(now) {
  const elapsed = Math.min(now - tickedAt, 0.5);
  tickedAt = now;
  byId("player").hidden = !model.span;
  if (!model.span) return null;
  const [start, end] = model.span;
  model.at = Math.min((model.at ?? start) + (playing ? elapsed * byId("speed").value : 0), end);
  if (model.at === end) setPlaying(false);
  Object.assign(byId("scrub"), { min: 0, max: end - start, value: model.at - start });
  byId("moment").textContent = clock(model.at, true);
  return model.at;
}

byId("play").onclick = () => {
  if (model.at === model.span[1]) seek(model.span[0]);
  setPlaying(!playing);
};
byId("scrub").oninput = ({ target }) => seek(model.span[0] + Number(target.value));
