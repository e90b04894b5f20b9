// The site's editor: connects the draft, the plan and the fields.

import { Camera, onGestures } from "./camera.js";
import { byId, fill, save, setText } from "./dom.js";
import { ask, canUndo, draft, editedText, file, isSaved, open, remember, undo } from "./draft.js";
import { draw, drawHandles } from "./draw.js";
import { isOnStorey, isShown, model, showStorey, storeys } from "./model.js";
import { imageOf, planFrom } from "./pictures.js";
import { followTheme } from "./theme.js";

const REACH_PIXELS = 16;
const TAPPED_DOUBT = 0.5; // metres
const CEILING = 0.2; // metres below the top of its floor, where a floor's first sensor is put

const camera = new Camera(byId("plan"), [0, 1]);
let colours;
let mode = "move";
let points = []; // that have been tapped in this mode
let chosen = null; // the kind and the index of a sensor or a zone

const rounded = (values) => values.map((value) => Math.round(1000 * value) / 1000 + 0);
const plan = () => draft.plans[model.storey ?? ""];
const item = () => chosen && draft[chosen.kind][chosen.index];
const isTaken = (kind, name) => draft[kind].some((each) => each.name === name) || (kind === "zones" && file.otherZones.includes(name));

function number(text) {
  const value = Number(text.trim().replace(",", ".") || NaN);
  if (!(value > 0 && value < 1e9)) throw new Error("type a distance in metres");
  return value;
}

// What each mode says, does with a tap, and does with the text that it has asked for.
const MODES = {
  move: {
    hint: () => "Tap a sensor or a zone's corner to select it, and drag to move it.",
    tap: (_, x, y) => (chosen = handleAt(x, y) ?? null),
  },
  scale: {
    hint: () => (points.length < 2 ? "Tap two points of the picture whose distance you know." : "Their distance, in metres:"),
    tap: (place) => (points = [...points.slice(-1), place]),
    asks: () => points.length === 2,
    confirm(text) {
      const factor = number(text) / Math.hypot(points[0][0] - points[1][0], points[0][1] - points[1][1]);
      if (!Number.isFinite(factor)) throw new Error("tap two different points");
      remember();
      Object.assign(plan(), { extent: rounded(plan().extent.map((value) => factor * value)), isScaled: true });
      camera.fits = true;
    },
  },
  origin: {
    hint: () => "Tap the point of the picture from which x and y count.",
    tap(place) {
      remember();
      plan().extent = rounded(plan().extent.map((value, index) => value - place[index % 2]));
      camera.fits = true;
      setMode("move");
    },
  },
  sensor: {
    hint: () => "Tap where a sensor is, and type its id.",
    tap(place) {
      remember();
      const z = draft.sensors.findLast((each) => isOnStorey(each.position[2]))?.position.slice(2);
      const position = rounded([...place, ...(z ?? (model.storey ? [file.floors[model.storey].z[1] - CEILING] : []))]);
      let count = draft.sensors.length + 1;
      while (isTaken("sensors", `S${count}`)) count++;
      chosen = { kind: "sensors", index: draft.sensors.push({ name: `S${count}`, position, position_sigma: TAPPED_DOUBT }) - 1 };
      show();
      setTimeout(() => byId("name").select()); // once the tap has given the plan the focus
    },
  },
  zone: {
    hint: () => (points.length < 3 ? "Tap the zone's corners in order." : "Tap more corners, or give its name:"),
    tap: (place) => points.push(rounded(place)),
    asks: () => points.length >= 3,
    confirm(text) {
      if (!text.trim() || isTaken("zones", text.trim())) throw new Error("give the zone a name of its own");
      remember();
      chosen = { kind: "zones", index: draft.zones.push({ name: text.trim(), polygon: points, floor: model.storey }) - 1 };
    },
  },
};

function setMode(name) {
  mode = name;
  points = [];
  byId("answer").value = "";
}

// Each point that can be dragged, with what it belongs to.
function handles() {
  const ofSensors = draft.sensors.map(({ position }, index) => isOnStorey(position[2]) && { kind: "sensors", index, point: position });
  const ofZones = draft.zones.flatMap(({ polygon, floor }, index) => (isShown(floor) ? polygon : []).map((point) => ({ kind: "zones", index, point })));
  return [...ofSensors.filter(Boolean), ...ofZones];
}

function handleAt(x, y) {
  const away = ({ point }) => Math.hypot(...camera.pixel(point).map((value, axis) => value - [x, y][axis]));
  return handles().filter((each) => away(each) < REACH_PIXELS).sort((a, b) => away(a) - away(b))[0];
}

function grab(x, y) {
  const handle = mode === "move" && handleAt(x, y);
  if (!handle) return null;
  let hasMoved = false;
  return attempt((...to) => {
    if (!hasMoved) remember();
    hasMoved = true;
    chosen = handle;
    handle.point.splice(0, 2, ...rounded(camera.metres(...to)));
  });
}

function show() {
  const named = (items, describe) => Object.fromEntries(items.map((each) => [each.name, describe(each)]));
  model.state = "playback";
  model.status = {
    sensors: named(draft.sensors, (each) => ({ position: each.position, state: each.position_sigma ? "unknown" : "ok" })),
    site: { zones: named(draft.zones, (each) => each), floors: file.floors, bounds: file.bounds },
  };
  showStorey(model.storey);
  model.floor = plan()?.extent ?? null;
  showControls(); // first, since the prompt decides how much room the plan has
  showPlan();
}

function showPlan() {
  camera.measure();
  const spanned = [...handles().map(({ point }) => point), ...(model.floor ? [model.floor.slice(0, 2), model.floor.slice(2)] : [])];
  if (camera.fits) {
    const corner = (pick, blank) => [0, 1].map((axis) => (spanned.length > 1 ? pick(...spanned.map((point) => point[axis])) : blank));
    camera.fit(corner(Math.min, 0), corner(Math.max, 20));
    camera.fits = false; // a plan that is being drawn on must stay put
  }
  draw(camera, colours, imageOf(plan(), showPlan));
  const own = handles().filter(({ kind, index }) => kind === chosen?.kind && index === chosen.index);
  drawHandles(camera, colours, own.map(({ point }) => point), points);
}

function showControls() {
  for (const button of byId("modes").children) {
    button.ariaPressed = String(button.dataset.mode === mode);
    button.disabled = ["scale", "origin"].includes(button.dataset.mode) && (!plan() || plan().isRos);
  }
  setText(byId("hint"), MODES[mode].hint());
  byId("answer").hidden = byId("confirm").hidden = !MODES[mode].asks?.();
  byId("undo").disabled = !canUndo() && !points.length;
  fill(byId("storeys"), storeys(), "button", (button, [name]) => {
    setText(button, name);
    button.ariaPressed = String(name === model.storey);
  });
  const listed = (kind, word) => draft[kind].map(({ name }, index) => [`${kind} ${index}`, `${word} ${name}`]);
  fill(byId("chosen"), [["", "Nothing"], ...listed("sensors", "Sensor"), ...listed("zones", "Zone")], "option", (option, [value, text]) => {
    option.value = value;
    setText(option, text);
  });
  const { name, position = [], position_sigma: doubt } = item() ?? {};
  const [x, y, z] = position;
  const values = { chosen: item() && `${chosen.kind} ${chosen.index}`, "target-height": draft.targetHeight, name, x, y, z, doubt };
  for (const [id, value] of Object.entries(values)) if (byId(id).value !== String(value ?? "")) byId(id).value = value ?? "";
  byId("item").hidden = !item();
  byId("sensor-fields").hidden = chosen?.kind !== "sensors";
}

// Whatever goes wrong is said above the plan.
function attempt(action) {
  return async (...values) => {
    let fault = "";
    try {
      await action(...values);
    } catch (error) {
      fault = error.message;
    }
    setText(byId("problem"), fault);
    byId("problem").hidden = !fault;
    show();
  };
}

function onField(id, change) {
  byId(id).onchange = attempt(({ target }) => {
    remember();
    change(target.type === "number" ? (target.value === "" ? null : target.valueAsNumber) : target.value.trim());
  });
}

onGestures(camera.canvas, {
  grab,
  pan: attempt((dx, dy) => camera.pan(dx, dy)),
  zoom: attempt((factor, x, y) => camera.zoom(factor, x, y)),
  tap: attempt((x, y) => {
    document.activeElement.blur(); // so that a field's change goes to what was selected
    MODES[mode].tap(camera.metres(x, y), x, y);
    if (MODES[mode].asks?.()) setTimeout(() => byId("answer").focus());
  }),
});
onField("name", (name) => {
  if (!name || isTaken(chosen.kind, name)) throw new Error(name ? `the name ${name} is taken` : "it needs a name");
  item().name = name;
});
onField("x", (value) => (item().position[0] = value ?? item().position[0]));
onField("y", (value) => (item().position[1] = value ?? item().position[1]));
onField("z", (value) => item().position.splice(2, 1, ...(value === null ? [] : [value])));
onField("doubt", (value) => (item().position_sigma = value > 0 ? value : null));
onField("target-height", (value) => (draft.targetHeight = value));
byId("chosen").onchange = attempt(({ target }) => {
  const [kind, index] = target.value.split(" ");
  chosen = kind ? { kind, index: Number(index) } : null;
});
byId("delete").onclick = attempt(() => {
  remember();
  draft[chosen.kind].splice(chosen.index, 1);
  chosen = null;
});
byId("picture").onchange = attempt(async ({ target }) => {
  if (!target.files.length) return;
  const loaded = await planFrom([...target.files]);
  remember();
  draft.plans[model.storey ?? ""] = loaded;
  camera.fits = true;
  setMode(loaded.isScaled ? "sensor" : "scale");
});
byId("site-file").onchange = attempt(async ({ target: { files: [given] } }) => {
  if (given && (isSaved() || confirm("Lose the changes that are not saved?"))) await begin({ name: given.name, text: await given.text() });
});
byId("prompt").addEventListener("submit", (event) => event.preventDefault());
byId("prompt").onsubmit = attempt(() => {
  MODES[mode].confirm(byId("answer").value);
  setMode("move");
});
byId("modes").onclick = attempt(({ target }) => target.dataset.mode && setMode(target.dataset.mode));
byId("storeys").onclick = attempt(({ target }) => {
  if (target.matches("button")) model.storey = target.textContent;
  setMode("move");
});
byId("undo").onclick = attempt(() => (points.length ? points.pop() : undo()));
byId("save").onclick = attempt(async () => save(file.name, await editedText(), "application/toml"));
byId("zoom-in").onclick = attempt(() => camera.zoom(1.5));
byId("zoom-out").onclick = attempt(() => camera.zoom(1 / 1.5));
byId("fit").onclick = attempt(() => (camera.fits = true));
addEventListener("resize", showPlan);
addEventListener("beforeunload", (event) => isSaved() || event.preventDefault());

async function begin(given) {
  await open(given);
  chosen = null;
  camera.fits = true;
  setMode("move");
}

followTheme((palette) => {
  colours = palette;
  show();
});
attempt(async () => begin(await ask("site")))();
