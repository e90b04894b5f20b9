// Connects the stream, the two views and the controls.

import { readAddress } from "./address.js";
import { Camera, onGestures } from "./camera.js";
import { byId } from "./dom.js";
import { draw } from "./draw.js";
import { wantedEvents } from "./events.js";
import { showLayers } from "./layers.js";
import { connect } from "./link.js";
import { absorb, followStorey, isShown, model, sensors, shownPlan, showStorey, zones } from "./model.js";
import { found, showPanels } from "./panels.js";
import { askPast } from "./past.js";
import { advance, markAt, showPlayer, stopAt } from "./player.js";
import { followTheme } from "./theme.js";
import { act, addTap, readClock, showWalk, walkActions } from "./walk.js";

const PANEL_MS = 250;
const REACH_PIXELS = 24;
const LEAVING_PIXELS = 30; // of a drag, which ends Follow. The first finger of a pinch slides less

const plan = new Camera(byId("plan"), [0, 1]);
const side = new Camera(byId("side"), [0, 2]);
let floorImage = null;
let colours;
let frame = null;
let panelsAt = 0;
let extent = null;
let isHeld = false; // the plan, for the taps of a walk
let panelsTimer = null;
let panned = 0; // pixels, in this gesture

function redraw(panels = false) {
  if (panels) panelsAt = 0;
  frame ??= requestAnimationFrame((now) => {
    frame = null;
    refreshPanels(now); // first, since they decide how much room the views have
    drawViews();
  });
}

function refreshPanels(now) {
  if (!panelsAt || now - panelsAt > PANEL_MS || byId("state").dataset.state !== model.state) {
    panelsAt = now;
    showPanels();
    showWalk();
    askPast(pastCame);
    showLayers(redraw);
  } else {
    clearTimeout(panelsTimer); // the last change of a series must be shown too
    panelsTimer = setTimeout(redraw, PANEL_MS, true);
  }
}

function drawViews() {
  const is3d = sensors()[0]?.[1].position.length === 3 && model.status.site.target_height === undefined && !model.storey;
  byId("side-view").hidden = !is3d;
  aimPlan();
  Object.assign(byId("follow"), { hidden: !model.selected, ariaPressed: String(model.isFollowing) });
  draw(plan, colours, model.floor && floorImage);
  side.measure();
  if (is3d && side.height && extent) {
    const [low, high] = extent;
    side.scale = plan.scale;
    side.centre = [plan.centre[0], (low[2] + high[2]) / 2];
    side.stretch = Math.max(side.height - 56, 20) / (Math.max(high[2] - low[2], 2) * side.scale);
    draw(side, colours);
  }
}

// A plan that is being tapped is fitted once the site is known, and again only if the screen is turned.
function aimPlan() {
  const isWalking = Boolean(model.walk) && !model.span;
  const widthBefore = plan.width;
  plan.measure();
  isHeld &&= isWalking && plan.width === widthBefore;
  const fits = plan.fits && !isHeld;
  if (fits || !extent) extent = grown(extent);
  if (fits && extent) plan.fit(...extent);
  isHeld ||= isWalking && Boolean(model.status);
  const followed = model.isFollowing && model.targets.get(model.selected)?.position;
  if (followed) plan.centre = followed.slice(0, 2);
}

function fitAfresh() {
  plan.fits = true;
  extent = null;
  isHeld = false;
}

function pastCame() {
  showPlayer();
  redraw(true);
}

// The box around the site and its targets. It only grows, so that the view does not breathe.
function grown(box) {
  const bounds = model.status?.site.bounds;
  const points = [...(box ?? []), ...sensors().map(([, sensor]) => sensor.position)];
  if (bounds) points.push(bounds.min, bounds.max);
  for (const [, { polygon }] of zones()) points.push(...polygon);
  if (model.floor) points.push(model.floor.slice(0, 2), model.floor.slice(2));
  if (model.path && model.path.target === model.selected) {
    for (const [, , ...place] of [...model.path.track, ...model.path.truth.filter(Boolean)]) points.push(place);
  }
  // A doubtful fix may be far off, so it counts only near the sensors.
  const first = sensors()[0]?.[1].position ?? [];
  const away = (point) => Math.hypot(...first.map((value, axis) => value - point[axis]));
  const span = Math.max(...sensors().map(([, sensor]) => away(sensor.position)));
  for (const { position, status } of model.targets.values()) {
    if (position && (status === "good" || !box || away(position) < 1.2 * span)) points.push(position);
  }
  if (!points.length) return null;
  return [Math.min, Math.max].map((pick) =>
    [0, 1, 2].map((axis) => points.reduce((far, point) => pick(far, point[axis] ?? far), points[0][axis] ?? 0)));
}

function select(id) {
  model.selected = id;
  model.fix = null;
  model.isFollowing &&= id !== null;
  model.isStoreyChosen = false;
  followStorey();
  showStorey(model.storey);
  loadFloor();
  if (id !== null) showTab("detail");
  else if (document.body.dataset.tab === "detail") showTab("targets");
  redraw(true);
}

// Only a small screen has tabs.
function showTab(name) {
  document.body.dataset.tab = name;
  for (const tab of byId("tabs").children) tab.ariaPressed = String(tab.dataset.tab === name);
  byId("lists").scrollTop = 0;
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

function loadFloor() {
  const version = JSON.stringify([model.run, shownPlan()?.plan ?? "", model.floor]);
  const source = `floor-plan?${new URLSearchParams({ floor: model.storey ?? "", version })}`;
  if (!model.floor || floorImage?.getAttribute("src") === source) return;
  floorImage = Object.assign(new Image(), { src: source, onload: () => redraw() });
}

function answer(snapshot) {
  const [hadFix, state] = [Boolean(model.fix), model.state];
  if (snapshot.run !== model.run && !isHeld) fitAfresh();
  absorb(snapshot);
  readClock(snapshot.walker);
  showPlayer();
  loadFloor();
  if (!snapshot.is_same || state !== model.state) redraw(hadFix !== Boolean(model.fix));
}

const thenRedraw = (action) => (...values) => {
  action(...values);
  redraw(true);
};
for (const camera of [plan, side]) {
  camera.canvas.addEventListener("pointerdown", () => (panned = 0));
  onGestures(camera.canvas, {
    pan: thenRedraw((dx, dy) => {
      panned += Math.hypot(dx, dy);
      if (model.isFollowing && panned < LEAVING_PIXELS) return;
      model.isFollowing = false;
      plan.pan(dx, camera === plan ? dy : 0);
    }),
    zoom: thenRedraw((factor, x, y) => plan.zoom(factor, x, camera === plan ? y : undefined)),
    tap: thenRedraw((x, y) => {
      if (model.walk && !model.span && camera === plan) addTap(plan.metres(x, y));
      else select(nearest(camera, x, y));
    }),
  });
}
byId("zoom-in").onclick = thenRedraw(() => plan.zoom(1.5));
byId("zoom-out").onclick = thenRedraw(() => plan.zoom(1 / 1.5));
byId("fit").onclick = thenRedraw(() => {
  fitAfresh();
  model.isFollowing = false;
});
byId("follow").onclick = thenRedraw(() => {
  plan.fits = false;
  model.isFollowing = !model.isFollowing;
  followStorey();
  showStorey(model.storey);
  loadFloor();
});
for (const name of Object.keys(walkActions)) byId(name).onclick = thenRedraw(() => act(name));
byId("layer").onchange = () => redraw(true);
byId("deselect").onclick = () => select(null);
byId("targets").onclick = ({ target }) => target.matches("button") && select(target.dataset.id);
byId("counts").onclick = thenRedraw(({ target }) => {
  for (const each of byId("counts").children) each.ariaPressed = String(each === target && each.ariaPressed !== "true");
});
byId("storeys").onclick = thenRedraw(({ target }) => {
  if (target.dataset.name === undefined) return;
  model.isStoreyChosen = true;
  model.isFollowing &&= target.dataset.name === model.storey;
  showStorey(target.dataset.name);
  loadFloor();
});
byId("tabs").onclick = ({ target }) => target.dataset.tab && showTab(target.dataset.tab);
byId("events").onclick = ({ target }) => {
  const event = target.closest("button")?.event;
  if (event && model.span) stopAt(event.time);
  if (event?.target) select(event.target);
};
byId("past").addEventListener("change", () => redraw(true));
byId("visits").addEventListener("click", ({ target }) => target.began !== undefined && stopAt(target.began));
byId("marks").addEventListener("click", ({ clientX }) => {
  const [time, , target] = markAt(clientX) ?? [];
  if (target === undefined) return;
  stopAt(time);
  if (target !== model.selected) select(target);
});
byId("filter").oninput = () => redraw(true);
byId("filter").addEventListener("keydown", ({ key }) => key === "Enter" && found().length && select(found()[0]));
byId("theme").onclick = followTheme((palette) => {
  colours = palette;
  redraw();
});
addEventListener("keydown", (event) => event.key === "Escape" && select(null));
addEventListener("resize", () => redraw());
addEventListener("hashchange", thenRedraw(() => {
  readAddress();
  model.isStoreyChosen = false;
  followStorey();
  showStorey(model.storey);
  loadFloor();
  if (model.span) stopAt(model.at);
}));
readAddress();
showTab(model.selected ? "detail" : "targets");
connect({
  question: () => ({ selected: model.selected, walker: model.walk?.target ?? null, events: wantedEvents(), ...advance() }),
  answer,
  doubt: thenRedraw(() => (model.state = "connecting")),
  lose: thenRedraw(() => (model.state = "offline")),
});
setInterval(redraw, 1000, true); // ages grow while nothing is heard
