// A layer under the plan view: one sensor's errors, the accuracy to expect, or where time was spent.

import { duration } from "./clock.js";
import { byId, fill, setText } from "./dom.js";
import { isOnStorey, model, sensors } from "./model.js";
import { pastQuery } from "./past.js";

const TIME = "time";
const ACCURACY = "accuracy";
const SENSOR = "sensor:";
const LONG = [213, 94, 0];
const SHORT = [0, 114, 178];
const MOST_ALPHA = 200;
const LEAST_ALPHA = 25; // so that the place of a small value can be told from one that has none

let asked = null;

// `changed` is called when the layer has arrived.
export function showLayers(changed) {
  const errorMap = model.status?.error_map;
  const choice = byId("layer");
  choice.hidden = !errorMap && !model.hasPast;
  const own = errorMap ? sensors().filter(([id, each]) => isOnStorey(each.position[2]) && !errorMap.without.includes(id)) : [];
  const options = [["", "No layer"]];
  if (model.hasPast) options.push([TIME, "Time spent"]);
  if (errorMap) options.push([ACCURACY, "Accuracy to expect"], ...own.map(([id]) => [SENSOR + id, `Errors of ${id}`]));
  const chosen = options.some(([value]) => value === choice.value) ? choice.value : "";
  fill(choice, options, "option", (option, [value, text]) => {
    option.value = value;
    setText(option, text);
  });
  if (choice.value !== chosen) choice.value = chosen;

  const query = chosen === TIME ? pastQuery() : new URLSearchParams({ map: errorMap?.digest });
  query.set("run", model.run);
  if (model.storey) query.set("floor", model.storey);
  if (chosen.startsWith(SENSOR)) query.set("sensor", chosen.slice(SENSOR.length));
  const wanted = chosen ? `${chosen === TIME ? "api/heat" : "map-layer"}?${query}` : null;
  if (wanted === asked) return;
  const subject = (address) => address?.replace(/&?(edition|from)=[^&]*/g, "");
  if (subject(wanted) !== subject(asked)) { // a span that rolls on does not blank the layer
    model.layer = null;
    explain(wanted ? "Loading the layer…" : "");
  }
  asked = wanted;
  if (wanted) load(wanted, chosen).then(changed);
  else changed();
}

async function load(address, kind) {
  let layer;
  try {
    layer = await (await fetch(address)).json();
  } catch {
    layer = { error: "The viewer does not answer." };
  }
  if (address !== asked) return;
  model.layer = null;
  if (kind === TIME && !layer.error) {
    showTime(layer);
    return;
  }
  if (layer.error || !layer.most) {
    explain(layer.error ?? "The map has nothing for this floor.");
    return;
  }
  model.layer = { extent: layer.extent, image: painted(layer) };
  const scale = `darkest at ${layer.most} m`;
  explain(kind === ACCURACY ? `Error of one fix (rms), ${scale}. Blank: not taught.` : `Orange reads long and blue short, ${scale}. Blank: not heard or not taught.`);
}

// On a square-root scale, since a place where a target was parked would leave all others pale.
function showTime({ rows, extent, cell }) {
  const most = rows.flat().reduce((largest, seconds) => Math.max(largest, seconds), 0);
  if (!most) {
    explain("No time was spent here in this span.");
    return;
  }
  const roots = rows.map((row) => row.map((seconds) => (seconds ? Math.sqrt(seconds) : null)));
  model.layer = { extent, image: painted({ rows: roots, most: Math.sqrt(most) }) };
  const whose = model.selected ? (model.targets.get(model.selected)?.name ?? model.selected) : "all targets";
  explain(`Time spent by ${whose} in each square of ${cell} m, darkest at ${duration(most)}.`);
}

function explain(text) {
  setText(byId("layer-legend"), text);
  byId("layer-legend").hidden = !text;
}

function painted({ rows, most }) {
  const image = Object.assign(document.createElement("canvas"), { width: rows[0].length, height: rows.length });
  const pixels = new ImageData(image.width, image.height);
  rows.toReversed().flat().forEach((value, index) => {
    if (value === null) return;
    const alpha = LEAST_ALPHA + (MOST_ALPHA - LEAST_ALPHA) * Math.min(Math.abs(value) / most, 1);
    pixels.data.set([...(value < 0 ? SHORT : LONG), alpha], 4 * index);
  });
  image.getContext("2d").putImageData(pixels, 0, 0);
  return image;
}
