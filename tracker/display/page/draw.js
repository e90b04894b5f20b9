// Draws the plan view or the side view: the camera says which two axes.

import { bodyOf, circles, isAbsent, isOnStorey, isShown, isZoneShown, model, sensors, statusOf, targetsIn, zones } from "./model.js";
import { drawSelection } from "./selection.js";
import { arrow, circle, label, line, marker, polygon, stroke } from "./shapes.js";

const CHI_95 = 2.448; // the 95% ellipse, in standard deviations
const LABELLED = 30; // targets in view beyond which labels only clutter
const ELLIPSES = 200; // and beyond which ellipses do
const TRAIL_POINTS = 4000; // shared among the targets in view
const STACKED = 8; // labels for sensors at one spot
const TRIANGLE = [[0, -7], [7, 5], [-7, 5]];
const LONGEST_LABEL = 24;
const FACING_PIXELS = 26;
const CLEAR_OF_BODY = 45; // pixels, from which a tag's label does not hide its body's arrow
const STATUS_COLOURS = { good: "good", degraded: "degraded", none: "bad", lost: "quiet", stale: "quiet" };
const SENSOR_COLOURS = { ok: "good", silent: "bad", waiting: "quiet", unknown: "quiet" };

export function draw(camera, colours, floorImage) {
  const { canvas, width, height } = camera;
  const [columns, rows] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) Object.assign(canvas, { width: columns, height: rows });
  const pen = canvas.getContext("2d", { alpha: false });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.font = "12px system-ui, sans-serif";
  pen.fillStyle = colours.ground;
  pen.fillRect(0, 0, width, height);
  const scene = { pen, camera, colours };
  if (floorImage?.naturalWidth) drawFloor(scene, floorImage);
  if (model.layer && camera.axes[1] === 1) drawLayer(scene, model.layer);
  drawGrid(scene);
  if (!model.status) return;
  drawBounds(scene);
  if (camera.axes[1] === 1) drawZones(scene);
  const selected = model.targets.get(model.selected);
  if (model.fix && selected && !isAbsent(selected) && isShown(selected.storey)) drawSelection(scene, model.fix);
  const placed = placedSensors(scene);
  drawSensors(scene, placed.filter((each) => !each.isFaulty));
  drawTargets(scene);
  drawSensors(scene, placed.filter((each) => each.isFaulty));
  if (model.walk && !model.span && camera.axes[1] === 1) drawRoute(scene, model.walk.taps);
}

// For the editor: rings about the points that are selected, and a line through those that are being tapped.
export function drawHandles(camera, colours, selected, tapped) {
  const pen = camera.canvas.getContext("2d");
  for (const point of selected) stroke(pen, colours.ink, { width: 1.5 }, () => circle(pen, ...camera.pixel(point), 11));
  drawRoute({ pen, camera, colours }, tapped.map(([x, y]) => ({ x, y })));
}

// Long names lose their middles, unless two of them would then read alike.
function shortener(names) {
  const cut = (name) => (name.length > LONGEST_LABEL ? `${name.slice(0, 10)}…${name.slice(11 - LONGEST_LABEL)}` : name);
  const counts = new Map();
  for (const name of names) counts.set(cut(name), (counts.get(cut(name)) ?? 0) + 1);
  return (name) => (counts.get(cut(name)) > 1 ? name : cut(name));
}

function box(camera, low, high) {
  const [[left, bottom], [right, top]] = [camera.pixel(low), camera.pixel(high)];
  return [left, top, right - left, bottom - top];
}

// A plan is drawn for white paper, so in the dark it is shown as a negative.
function drawFloor({ pen, camera, colours }, image) {
  const place = box(camera, model.floor.slice(0, 2), model.floor.slice(2));
  pen.fillStyle = "white";
  pen.fillRect(...place);
  pen.drawImage(image, ...place);
  if (colours.isDark) {
    pen.globalCompositeOperation = "difference";
    pen.fillRect(...place);
    pen.globalCompositeOperation = "source-over";
  }
  stroke(pen, colours.ground, { width: 0, fill: 0.45 }, () => pen.rect(...place));
}

function drawLayer({ pen, camera }, { image, extent }) {
  pen.drawImage(image, ...box(camera, extent.slice(0, 2), extent.slice(2)));
}

function drawRoute({ pen, camera, colours }, taps) {
  const points = taps.map(({ x, y, floor }) => [0, floor, x, y]);
  stroke(pen, colours.zone, { width: 2, dash: [6, 4] }, () => trail(pen, camera, points));
  for (const [, floor, ...place] of points) {
    if (isShown(floor)) stroke(pen, colours.zone, { width: 0, fill: 1 }, () => circle(pen, ...camera.pixel(place), 4));
  }
}

function drawGrid(scene) {
  const { pen, camera, colours } = scene;
  const [low, high] = [camera.metres(0, camera.height), camera.metres(camera.width, 0)];
  for (const side of [0, 1]) {
    const digits = Math.max(String(Math.round(high[0])).length, 6);
    const least = camera.axes[1] === 2 && side ? 24 / (camera.scale * camera.stretch) : (9 * digits) / camera.scale;
    const decade = 10 ** Math.floor(Math.log10(least));
    const step = decade * [1, 2, 5, 10].find((each) => each * decade >= least);
    for (let index = Math.ceil(low[side] / step), count = 0; index * step < high[side] && count < 200; index++, count++) {
      const [x, y] = camera.pixel(Array(3).fill(index * step)).map((value) => Math.round(value) + 0.5);
      stroke(pen, colours.line, {}, () => (side ? line(pen, [0, y], [camera.width, y]) : line(pen, [x, 0], [x, camera.height])));
      const text = String(Number((index * step).toPrecision(12)));
      if (side ? y > 34 && y < camera.height - 20 : x > 30) {
        label(scene, text, ...(side ? [5, y - 3] : [x + 4, camera.height - 5]), colours.quiet);
      }
    }
  }
  const stretched = Math.abs(camera.stretch - 1) > 0.05 ? `, z × ${camera.stretch.toFixed(1)}` : "";
  label(scene, camera.axes[1] === 2 ? `Side: x, z (m)${stretched}` : "Plan: x, y (m)", 5, 15, colours.quiet);
}

function drawBounds({ pen, camera, colours }) {
  const bounds = model.status.site.bounds;
  if (bounds?.min.length > camera.axes[1]) {
    stroke(pen, colours.quiet, { alpha: 0.6 }, () => pen.rect(...box(camera, bounds.min, bounds.max)));
  }
}

function drawZones(scene) {
  const { pen, camera, colours } = scene;
  const moving = circles();
  for (const { name, radius, target, isOccupied } of moving) {
    const [x, y] = camera.pixel(target.position);
    const style = isOccupied ? { width: 2.5, fill: 0.3 } : { dash: [5, 4], fill: 0.06 };
    stroke(pen, colours.zone, style, () => circle(pen, x, y, radius * camera.scale));
    if (isOccupied || moving.length <= LABELLED) {
      const text = shortener([])(name);
      label(scene, text, x - pen.measureText(text).width / 2, y - radius * camera.scale - 4, colours.zone);
    }
  }
  const shown = zones().filter(([, each]) => isZoneShown(each));
  const short = shortener(shown.map(([name]) => name));
  for (const [name, zone] of shown) {
    const corners = zone.polygon.map((corner) => camera.pixel(corner));
    const isOccupied = targetsIn(name).some((each) => !isAbsent(each) && isShown(each.storey));
    stroke(pen, colours.zone, { alpha: 0.8, fill: isOccupied ? 0.2 : 0.06 }, () => polygon(pen, 0, 0, corners));
    const [x, y] = corners.reduce((best, each) => (each[0] + each[1] < best[0] + best[1] ? each : best));
    label(scene, short(name), x + 5, y + 15, colours.zone);
  }
}

// A label that would cover another goes on the next free line. Faulty sensors choose first.
function placedSensors({ pen, camera }) {
  const shown = sensors().filter(([, each]) => isOnStorey(each.position[2]));
  const short = shortener(shown.map(([id]) => id));
  const placed = shown.map(([id, each]) => ({ ...each, id, at: camera.pixel(each.position), isFaulty: !["ok", "waiting", "unknown"].includes(each.state) }));
  const labelled = [];
  for (const sensor of placed.sort((a, b) => b.isFaulty - a.isFaulty)) {
    const [x, y] = sensor.at;
    if (x < -200 || x > camera.width + 10 || y < 0 || y > camera.height + 10) continue;
    const text = sensor.isFaulty ? `${short(sensor.id)} ${sensor.state}` : short(sensor.id);
    const width = pen.measureText(text).width;
    const left = Math.min(x + 10, camera.width - width - 2);
    const isFree = (row) => !labelled.some(([a, b, w]) => a < left + width && left < a + w && Math.abs(b - row) < 12);
    const row = Array.from({ length: STACKED }, (_, index) => y - 6 + 12 * index).find(isFree);
    if (row === undefined) continue;
    sensor.label = [text, left, row];
    labelled.push([left, row, width]);
  }
  return placed;
}

function drawSensors(scene, placed) {
  const { pen, camera, colours } = scene;
  for (const { at, state, isFaulty, label: words, estimated_position: estimate, facing } of placed) {
    const colour = colours[SENSOR_COLOURS[state] ?? "degraded"];
    if (facing !== undefined && camera.axes[1] === 1) {
      const ahead = (-facing * Math.PI) / 180;
      stroke(pen, colour, { alpha: 0.6, fill: 0.2 }, () => {
        pen.moveTo(...at);
        pen.arc(...at, FACING_PIXELS, ahead - 0.35, ahead + 0.35);
        pen.closePath();
      });
    }
    if (isFaulty) stroke(pen, colours.ground, { width: 6, fill: 1 }, () => polygon(pen, ...at, TRIANGLE));
    stroke(pen, colour, { width: 2, fill: state === "ok" ? 1 : 0 }, () => polygon(pen, ...at, TRIANGLE));
    if (estimate) {
      stroke(pen, colour, { dash: [3, 3] }, () => {
        line(pen, at, camera.pixel(estimate));
        polygon(pen, ...camera.pixel(estimate), TRIANGLE);
      });
    }
    if (words) label(scene, ...words, isFaulty ? colour : colours.quiet);
  }
}

function ellipse(pen, camera, covariance, x, y, least) {
  const [i, j] = camera.axes;
  const [a, b, c] = [covariance[i][i], covariance[i][j] * camera.stretch, covariance[j][j] * camera.stretch ** 2];
  const half = Math.hypot((a - c) / 2, b);
  const [major, minor] = [half, -half].map((part) => CHI_95 * camera.scale * Math.sqrt(Math.max((a + c) / 2 + part, 0)));
  const angle = -Math.atan2(2 * b, a - c) / 2;
  if (major > least && major < 1e5) {
    pen.moveTo(x + major * Math.cos(angle), y + major * Math.sin(angle));
    pen.ellipse(x, y, major, minor, angle, 0, 2 * Math.PI);
  }
}

function trail(pen, camera, points) {
  let before = null;
  for (const point of points) {
    const [piece, storey, ...place] = point ?? [];
    const isDrawn = point && isShown(storey);
    if (isDrawn) pen[piece === before ? "lineTo" : "moveTo"](...camera.pixel(place));
    before = isDrawn ? piece : null;
  }
}

function drawPath({ pen, camera, colours }, { track, truth, marks }) {
  stroke(pen, colours.track, { width: 1.5, alpha: 0.55 }, () => trail(pen, camera, track));
  stroke(pen, colours.ink, { dash: [3, 4], alpha: 0.8 }, () => trail(pen, camera, truth));
  for (const [kind, storey, ...place] of marks) {
    if (!isShown(storey)) continue;
    const isExclusion = kind === "exclusion";
    const style = isExclusion ? { width: 1.5 } : { width: 0, fill: 0.9 };
    stroke(pen, isExclusion ? colours.bad : colours.degraded, style, () => marker(pen, isExclusion ? "lost" : "degraded", ...camera.pixel(place), 2.5));
  }
}

function drawTargets(scene) {
  const { pen, camera, colours } = scene;
  const inView = [...model.targets.values()]
    .filter((target) => target.position && isShown(target.storey))
    .map((target) => ({ target, at: camera.pixel(target.position) }))
    .filter(({ at: [x, y] }) => x > -200 && y > -200 && x < camera.width + 200 && y < camera.height + 200)
    .sort((a, b) => (a.target.id === model.selected) - (b.target.id === model.selected));
  const crowded = inView.length > LABELLED;
  const size = crowded ? 3 : 4.5;
  const length = (target) => (target.id === model.selected ? Infinity : Math.ceil(TRAIL_POINTS / inView.length));
  const short = shortener([...model.targets.values()].map((each) => each.name));
  const namesLost = inView.filter(({ target }) => target.status === "lost").length <= LABELLED;
  if (model.path && model.path.target === model.selected) drawPath(scene, model.path);
  // One path for each target: a single path with a thousand parts is far slower to fill.
  for (const { target, at } of inView) {
    const status = statusOf(target);
    const colour = colours[STATUS_COLOURS[status]];
    const isSelected = target.id === model.selected;
    const detailed = !crowded || isSelected;
    if ((detailed || camera.axes[1] === 1) && (isSelected || status !== "lost")) {
      const style = { width: detailed ? 2 : 1, alpha: 0.7 };
      stroke(pen, isAbsent(target) ? colour : colours.track, style, () => trail(pen, camera, target.trail.slice(-length(target))));
      if (detailed) stroke(pen, colours.ink, { dash: [3, 4] }, () => trail(pen, camera, target.truths.slice(-length(target))));
    }
    if (target.covariance && !isAbsent(target) && (detailed || inView.length <= ELLIPSES)) {
      stroke(pen, colour, { fill: detailed ? 0.15 : 0 }, () => ellipse(pen, camera, target.covariance, ...at, size));
    }
    const solid = status === "good" || status === "degraded";
    stroke(pen, colour, { width: solid ? 0 : 2, fill: solid ? 1 : 0 }, () => marker(pen, status, ...at, size));
    if (isSelected) stroke(pen, colours.ink, { width: 1.5 }, () => circle(pen, ...at, 12));
    if (isSelected || ((detailed || (status === "lost" && namesLost)) && !isBesideItsBody(camera, target, at))) {
      const text = isAbsent(target) ? `${short(target.name)} (${status})` : short(target.name);
      const left = at[0] > camera.width ? at[0] : Math.min(at[0] + 14, camera.width - pen.measureText(text).width - 2);
      const pointsDown = target.yaw != null && Math.sin(target.yaw) < 0;
      label(scene, text, left, at[1] + (pointsDown ? -12 : 18), isAbsent(target) ? colour : colours.ink);
    }
  }
  for (const { target, at } of inView) {
    if (target.yaw == null || camera.axes[1] !== 1) continue;
    stroke(pen, colours[STATUS_COLOURS[statusOf(target)]], { width: 2 }, () => arrow(pen, ...at, target.yaw));
  }
}

function isBesideItsBody(camera, tag, [x, y]) {
  const position = bodyOf(tag.id)?.position;
  if (!position) return false;
  const [bodyX, bodyY] = camera.pixel(position);
  return Math.hypot(bodyX - x, bodyY - y) < CLEAR_OF_BODY;
}
