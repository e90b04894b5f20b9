// A fix's measurements, as the solver saw them. The fix has only their residuals.

import { model, sensors } from "./model.js";

const entries = (values) => new Map(Object.entries(values ?? {}));
const lineTo = (place, from) => from.map((value, axis) => place[axis] - value);

export function rangesOf(fix) {
  const residuals = entries(fix.residuals);
  const unfitted = entries(fix.ranges);
  const excluded = new Set(fix.excluded);
  const positions = new Map(sensors().map(([id, each]) => [id, each.position]));
  const order = [...positions.keys(), ...residuals.keys(), ...unfitted.keys(), ...excluded];
  const heard = [...new Set(order)].filter((id) => residuals.has(id) || unfitted.has(id) || excluded.has(id));
  return heard.map((id) => {
    const position = positions.get(id) ?? model.targets.get(id)?.position;
    const residual = residuals.get(id);
    const isFitted = position && residual !== undefined;
    const range = isFitted ? Math.hypot(...lineTo(fix.position, position)) + residual : unfitted.get(id);
    return { id, position, residual, range, excluded: excluded.has(id) };
  });
}

// `sighted` is the line from the sensor in the direction that it measured, as long as the one to the fix.
export function anglesOf(fix) {
  const azimuths = entries(fix.azimuth_residuals);
  const elevations = entries(fix.elevation_residuals);
  const aimed = sensors().filter(([id]) => azimuths.has(id) || elevations.has(id));
  return aimed.map(([id, { position, facing = 0, tilt = 0 }]) => {
    const turns = [facing, tilt].map((degrees) => (degrees * Math.PI) / 180);
    const [ahead, left, up] = intoSensor([...lineTo(fix.position, position), 0], ...turns);
    const length = Math.hypot(ahead, left, up);
    const fitted = Math.asin(up / length);
    const azimuth = Math.atan2(left, ahead) + (azimuths.get(id) ?? 0) / Math.cos(fitted);
    const elevation = fitted + (elevations.get(id) ?? 0);
    const level = length * Math.cos(elevation);
    const sighted = outOfSensor([level * Math.cos(azimuth), level * Math.sin(azimuth), length * Math.sin(elevation)], ...turns);
    const excluded = Boolean(fix.excluded_angles?.includes(id));
    return { id, position, sighted, excluded, azimuthResidual: azimuths.get(id), elevationResidual: elevations.get(id) };
  });
}

const turned = (a, b, angle) => [a * Math.cos(angle) - b * Math.sin(angle), a * Math.sin(angle) + b * Math.cos(angle)];

function intoSensor([x, y, z], facing, tilt) {
  const [level, left] = turned(x, y, -facing);
  const [ahead, up] = turned(level, z, -tilt);
  return [ahead, left, up];
}

function outOfSensor([ahead, left, up], facing, tilt) {
  const [level, z] = turned(ahead, up, tilt);
  return [...turned(level, left, facing), z];
}
