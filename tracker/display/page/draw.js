// Draws the plan view or the side view: the camera says which two axes.

import { circles, isShown, model, rangesOf, sensors, storeyAt, targetsIn, zones } from "./model.js";

const CHI_95 = 2.448; // the 95% ellipse, in standard deviations
const LABELLED = 30; // targets in view beyond which labels only clutter
const ELLIPSES = 200; // and beyond which ellipses do
const TRAIL_POINTS = 4000; // shared among the targets in view
const STACKED = 8; // labels for sensors at one spot
const TRIANGLE = [[0, -7], [7, 5], [-7, 5]];
const JUMP_PIXELS = 80;
const STATUS_COLOURS = { good: "good", degraded: "degraded", none: "bad", lost: "quiet" };
const SENSOR_COLOURS = { ok: "good", silent: "bad", waiting: "quiet" };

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
  drawGrid(scene);
  if (floorImage?.naturalWidth) drawFloor(scene, floorImage);
  if (!model.status) return;
  drawBounds(scene);
  if (camera.axes[1] === 1) drawZones(scene);
  if (model.fix?.position && isShown(model.fix.floor)) drawSelection(scene, model.fix);
  drawSensors(scene);
  drawTargets(scene);
}

function stroke(pen, colour, { width = 1, dash = [], alpha = 1, fill = 0 }, trace) {
  pen.beginPath();
  trace();
  pen.strokeStyle = pen.fillStyle = colour;
  pen.lineWidth = width;
  if (dash.length) pen.setLineDash(dash);
  pen.globalAlpha = fill;
  if (fill) pen.fill();
  pen.globalAlpha = alpha;
  if (width) pen.stroke();
  pen.globalAlpha = 1;
  if (dash.length) pen.setLineDash([]);
}

function label({ pen, colours }, text, x, y, colour = colours.ink) {
  const short = text.length > 24 ? `${text.slice(0, 23)}…` : text;
  Object.assign(pen, { lineWidth: 3, lineJoin: "round", strokeStyle: colours.ground, fillStyle: colour });
  pen.strokeText(short, x, y);
  pen.fillText(short, x, y);
}

function polygon(pen, x, y, corners) {
  corners.forEach(([dx, dy], index) => pen[index ? "lineTo" : "moveTo"](x + dx, y + dy));
  pen.closePath();
}

function line(pen, from, to) {
  pen.moveTo(...from);
  pen.lineTo(...to);
}

function circle(pen, x, y, radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function box(camera, low, high) {
  const [[left, bottom], [right, top]] = [camera.pixel(low), camera.pixel(high)];
  return [left, top, right - left, bottom - top];
}

function drawFloor({ pen, camera }, image) {
  pen.globalAlpha = 0.55;
  pen.drawImage(image, ...box(camera, model.floor.slice(0, 2), model.floor.slice(2)));
  pen.globalAlpha = 1;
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
  for (const { radius, target } of circles()) {
    stroke(pen, colours.zone, { dash: [5, 4], fill: 0.08 }, () => circle(pen, ...camera.pixel(target.position), radius * camera.scale));
  }
  for (const [name, zone] of zones().filter(([, each]) => isShown(each.floor))) {
    const corners = zone.polygon.map((corner) => camera.pixel(corner));
    stroke(pen, colours.zone, { alpha: 0.8, fill: targetsIn(name).length ? 0.2 : 0.06 }, () => polygon(pen, 0, 0, corners));
    const [x, y] = corners.reduce((best, each) => (each[0] + each[1] < best[0] + best[1] ? each : best));
    label(scene, name, x + 5, y + 15, colours.zone);
  }
}

function drawSensors(scene) {
  const { pen, camera, colours } = scene;
  const labelled = [];
  const unwellFirst = sensors().filter(([, each]) => isShown(storeyAt(each.position[2]))).sort(([, a], [, b]) => (a.state === "ok") - (b.state === "ok"));
  for (const [id, { position, state, estimated_position: estimate }] of unwellFirst) {
    const [x, y] = camera.pixel(position);
    const colour = colours[SENSOR_COLOURS[state] ?? "degraded"];
    stroke(pen, colour, { width: 2, fill: state === "ok" ? 1 : 0 }, () => polygon(pen, x, y, TRIANGLE));
    if (estimate) {
      stroke(pen, colour, { dash: [3, 3] }, () => {
        line(pen, [x, y], camera.pixel(estimate));
        polygon(pen, ...camera.pixel(estimate), TRIANGLE);
      });
    }
    // A label that would cover another goes on the next free line.
    const text = state === "ok" ? id : `${id} ${state}`;
    const width = pen.measureText(text.slice(0, 24)).width;
    const left = Math.min(x + 10, x > camera.width ? Infinity : camera.width - width - 2);
    const isFree = (row) => !labelled.some(([a, b, w]) => a < left + width && left < a + w && Math.abs(b - row) < 12);
    const row = Array.from({ length: STACKED }, (_, index) => y - 6 + 12 * index).find(isFree);
    if (row !== undefined) {
      label(scene, text, left, row, state === "ok" ? colours.quiet : colour);
      labelled.push([left, row, width]);
    }
  }
}

function drawSelection(scene, fix) {
  const { pen, camera, colours } = scene;
  const here = camera.pixel(fix.position);
  for (const { position, range, excluded } of camera.axes[1] === 1 ? rangesOf(fix) : []) {
    // The range's sphere, cut at the target's height.
    const radius = Math.sqrt(range ** 2 - ((position[2] ?? 0) - (fix.position[2] ?? 0)) ** 2) * camera.scale;
    const style = excluded ? { width: 1.5, dash: [7, 5] } : { alpha: 0.35 };
    stroke(pen, excluded ? colours.bad : colours.track, style, () => {
      if (radius < 1e5) circle(pen, ...camera.pixel(position), radius);
      if (excluded) line(pen, camera.pixel(position), here);
    });
  }
  if (fix.alternative) {
    const [x, y] = camera.pixel(fix.alternative);
    stroke(pen, colours.degraded, { dash: [3, 4] }, () => line(pen, here, [x, y]));
    stroke(pen, colours.degraded, { width: 2 }, () => marker(pen, "degraded", x, y, 6));
    label(scene, "alternative", x + 14, y - 10, colours.degraded);
  }
  stroke(pen, colours.ink, { width: 1.5 }, () => circle(pen, ...here, 12));
}

function marker(pen, status, x, y, size) {
  if (status === "good") circle(pen, x, y, size);
  else if (status === "degraded") polygon(pen, x, y, [[0, -1.4 * size], [1.4 * size, 0], [0, 1.4 * size], [-1.4 * size, 0]]);
  else if (status === "none") pen.rect(x - size, y - size, 2 * size, 2 * size);
  else for (const lean of [size, -size]) line(pen, [x - size, y - lean], [x + size, y + lean]);
}

// The screen's y points down.
function arrow(pen, x, y, yaw) {
  const point = (length, turn) => [x + length * Math.cos(yaw + turn), y - length * Math.sin(yaw + turn)];
  for (const from of [[x, y], point(17, 0.3), point(17, -0.3)]) line(pen, from, point(24, 0));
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

function trail(pen, camera, target, key, length) {
  let before = null;
  for (const step of target.trail.slice(-length)) {
    const point = step[key] && camera.pixel(step[key]);
    const joined = point && before && Math.hypot(point[0] - before[0], point[1] - before[1]) < Math.max(JUMP_PIXELS, camera.scale);
    if (point) pen[joined ? "lineTo" : "moveTo"](...point);
    before = point;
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
  // One path for each target: a single path with a thousand parts is far slower to fill.
  for (const { target, at } of inView) {
    const colour = colours[["live", "playback"].includes(model.state) ? STATUS_COLOURS[target.status] : "quiet"];
    const detailed = !crowded || target.id === model.selected;
    if (detailed || camera.axes[1] === 1) {
      stroke(pen, colours.track, { width: detailed ? 2 : 1, alpha: 0.7 }, () => trail(pen, camera, target, "track", length(target)));
    }
    if (detailed && target.truth) stroke(pen, colours.ink, { dash: [3, 4] }, () => trail(pen, camera, target, "truth", length(target)));
    if (target.covariance && (detailed || inView.length <= ELLIPSES)) {
      stroke(pen, colour, { fill: detailed ? 0.15 : 0 }, () => ellipse(pen, camera, target.covariance, ...at, size));
    }
    if (target.yaw != null && camera.axes[1] === 1) stroke(pen, colour, { width: 2 }, () => arrow(pen, ...at, target.yaw));
    const solid = target.status === "good" || target.status === "degraded";
    stroke(pen, colour, { width: solid ? 0 : 2, fill: solid ? 1 : 0 }, () => marker(pen, target.status, ...at, size));
    if (detailed) label(scene, target.id, at[0] + 14, at[1] + 14);
  }
}
