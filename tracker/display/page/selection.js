// What the selected fix was made from: its ranges, its bearings and its links to peers.

import { anglesOf, rangesOf } from "./measurements.js";
import { isOnStorey, model } from "./model.js";
import { circle, label, line, marker, stroke } from "./shapes.js";

const OVERSHOOT = 1.15; // of a bearing, beyond the target
const EXCLUDED = { width: 1.5, dash: [7, 5] };

export function drawSelection(scene, fix) {
  const place = fix.position ?? fix.track?.position;
  if (scene.camera.axes[1] === 1) {
    drawRanges(scene, fix, place);
    drawBearings(scene, fix);
  }
  if (place) drawLinks(scene, fix, place);
  if (fix.alternative) drawAlternative(scene, fix);
}

function drawRanges({ pen, camera, colours }, fix, place) {
  const z = place?.[2] ?? model.status.site.target_height;
  for (const { position, range, excluded } of rangesOf(fix)) {
    if (!position || (excluded && !isOnStorey(position[2]))) continue; // its line would seem to end at a sensor of this floor
    // The range's sphere, cut at the target's height.
    const radius = Math.sqrt(range ** 2 - ((position[2] ?? 0) - (z ?? position[2] ?? 0)) ** 2) * camera.scale;
    const style = excluded ? EXCLUDED : { alpha: fix.position ? 0.2 : 0.7 };
    stroke(pen, excluded ? colours.bad : colours.track, style, () => {
      if (radius < 1e5) circle(pen, ...camera.pixel(position), radius);
      if (excluded && place) line(pen, camera.pixel(position), camera.pixel(place));
    });
  }
}

function drawBearings({ pen, camera, colours }, fix) {
  for (const { position, sighted, excluded } of anglesOf(fix)) {
    const end = position.map((value, axis) => value + OVERSHOOT * sighted[axis]);
    const style = excluded ? EXCLUDED : { width: 1.5, alpha: 0.6 };
    stroke(pen, excluded ? colours.bad : colours.track, style, () => line(pen, camera.pixel(position), camera.pixel(end)));
  }
}

function drawLinks({ pen, camera, colours }, fix, place) {
  for (const id of fix.peers ?? []) {
    const position = model.targets.get(id)?.position;
    if (!position) continue;
    // The fix rests on those that have a residual. The others only steady the track.
    const style = Object.hasOwn(fix.residuals ?? {}, id) ? { width: 2, alpha: 0.8 } : { dash: [2, 4], alpha: 0.8 };
    stroke(pen, colours.good, style, () => line(pen, camera.pixel(place), camera.pixel(position)));
  }
}

function drawAlternative(scene, fix) {
  const { pen, camera, colours } = scene;
  const [x, y] = camera.pixel(fix.alternative);
  stroke(pen, colours.degraded, { dash: [3, 4] }, () => line(pen, camera.pixel(fix.position), [x, y]));
  stroke(pen, colours.degraded, { width: 2 }, () => marker(pen, "degraded", x, y, 6));
  label(scene, "alternative", x + 14, y - 10, colours.degraded);
}
