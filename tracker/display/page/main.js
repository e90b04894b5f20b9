// Connects the stream, the two views and the controls.

import { Camera, onGestures } from "./camera.js";
import { draw } from "./draw.js";
import { absorb, isShown, model, sensors, zones } from "./model.js";
import { byId, showPanels } from "./panels.js";
import { advance } from "./player.js";

const FRAME_MS = 40;
const PANEL_MS = 250;
const REACH_PIXELS = 24;

const plan = new Camera(byId("plan"), [0, 1]);
const side = new Camera(byId("side"), [0, 2]);
const floorImage = new Image();
let colours;
let frame = null;
let panelsAt = 0;
let extent = null;

function redraw(panels = false) {
  if (panels) panelsAt = 0;
  frame ??= requestAnimationFrame((now) => {
    frame = null;
    const is3d = sensors()[0]?.[1].position.length === 3 && model.status.site.target_height === undefined && !model.storey;
    byId("side-view").hidden = !is3d;
    plan.measure();
    if (plan.following || !extent) extent = grown(extent);
    if (plan.following && extent) plan.fit(...extent);
    draw(plan, colours, model.floor && floorImage);
    if (is3d) {
      side.measure();
      const [low, high] = extent;
      side.scale = plan.scale;
      side.centre = [plan.centre[0], (low[2] + high[2]) / 2];
      side.stretch = Math.max(side.height - 56, 20) / (Math.max(high[2] - low[2], 2) * side.scale);
      draw(side, colours);
    }
    if (!panelsAt || now - panelsAt > PANEL_MS || byId("state").dataset.state !== model.state) {
      panelsAt = now;
      showPanels();
    }
  });
}

// The box around the site and its targets. It only grows, so that the view does not breathe.
function grown(box) {
  const bounds = model.status?.site.bounds;
  const points = [...(box ?? []), ...sensors().map(([, sensor]) => sensor.position)];
  if (!points.length) return null;
  if (bounds) points.push(bounds.min, bounds.max);
  for (const [, { polygon }] of zones()) points.push(...polygon);
  if (model.floor) points.push(model.floor.slice(0, 2), model.floor.slice(2));
  // A doubtful fix may be far off, so it counts only near the sensors.
  const first = sensors()[0][1].position;
  const away = (point) => Math.hypot(...point.map((value, axis) => value - first[axis]));
  const span = Math.max(...sensors().map(([, sensor]) => away(sensor.position)));
  for (const { position, status } of model.targets.values()) {
    if (position && (status === "good" || !box || away(position) < 1.2 * span)) points.push(position);
  }
  return [Math.min, Math.max].map((pick) =>
    [0, 1, 2].map((axis) => points.reduce((far, point) => pick(far, point[axis] ?? far), points[0][axis] ?? 0)));
}

function select(id) {
  model.selected = id;
  model.fix = null;
  model.storey = model.targets.get(id)?.storey ?? model.storey;
  redraw(true);
}

function nearest(camera, x, y) {
  let [found, least] = [null, REACH_PIXELS];
  for (const { id, position, storey } of model.targets.values()) {
    const [a, b] = position && isShown(storey) ? camera.pixel(position) : [];
    if (Math.hypot(a - x, b - y) < least) [found, least] = [id, Math.hypot(a - x, b - y)];
  }
  return found;
}

function connect() {
  const socket = new WebSocket(new URL("stream", location.href.replace(/^http/, "ws")));
  let askedAt = 0;
  const ask = () => {
    askedAt = performance.now();
    if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ selected: model.selected, at: advance(askedAt / 1000) }));
  };
  socket.onopen = () => {
    model.events = [];
    ask();
  };
  socket.onmessage = ({ data }) => {
    const hadFix = Boolean(model.fix);
    absorb(JSON.parse(data), performance.now() / 1000);
    const source = model.storey ? `floor-plan?floor=${encodeURIComponent(model.storey)}` : "floor-plan";
    if (model.floor && floorImage.getAttribute("src") !== source) floorImage.src = source;
    redraw(hadFix !== Boolean(model.fix));
    // The next snapshot is asked for only once this one is drawn.
    requestAnimationFrame(() => setTimeout(ask, askedAt + FRAME_MS - performance.now()));
  };
  socket.onclose = () => {
    model.state = "offline";
    redraw(true);
    setTimeout(connect, 1000);
  };
}

function setTheme(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  const style = getComputedStyle(document.documentElement);
  const names = ["ground", "ink", "quiet", "line", "good", "degraded", "bad", "track", "zone"];
  colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  redraw();
}

const thenRedraw = (action) => (...values) => {
  action(...values);
  redraw(true);
};
for (const camera of [plan, side]) {
  onGestures(camera.canvas, {
    pan: thenRedraw((dx, dy) => plan.pan(dx, camera === plan ? dy : 0)),
    zoom: thenRedraw((factor, x, y) => plan.zoom(factor, x, camera === plan ? y : undefined)),
    tap: (x, y) => select(nearest(camera, x, y)),
  });
}
byId("zoom-in").onclick = thenRedraw(() => plan.zoom(1.5));
byId("zoom-out").onclick = thenRedraw(() => plan.zoom(1 / 1.5));
byId("fit").onclick = thenRedraw(() => ([plan.following, extent] = [true, null]));
byId("deselect").onclick = () => select(null);
byId("targets").onclick = ({ target }) => target.matches("button") && select(target.textContent);
byId("storeys").onclick = thenRedraw(({ target }) => (model.storey = target.dataset.name ?? model.storey));
byId("filter").oninput = () => redraw(true);
byId("theme").onclick = () => setTheme(document.documentElement.dataset.theme !== "dark");
addEventListener("keydown", (event) => event.key === "Escape" && select(null));
addEventListener("resize", () => redraw());
const darkness = matchMedia("(prefers-color-scheme: dark)");
darkness.onchange = () => setTheme(darkness.matches);
setTheme(darkness.matches);
connect();
