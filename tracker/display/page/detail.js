// The selected target's fix.

import { clock, duration } from "./clock.js";
import { byId, fill, fillRows, fixed, setText, some } from "./dom.js";
import { anglesOf, rangesOf } from "./measurements.js";
import { ageOf, isAbsent, model, statusOf } from "./model.js";

const STARTS = {
  warm: "warm, from the previous fix",
  ls: "LS: no previous fix in region R",
  init: "INIT: no start in region R",
};
const FLAGS = {
  too_few_ranges: "Too few ranges for a position.",
  lost: "The target has gone silent.",
  high_residual: "The ranges disagree by more than their noise.",
  ambiguous: "Another position fits about as well.",
  weak_geometry: "The sensors barely constrain one direction.",
  no_redundancy: "No spare range, so a fault would not show.",
  out_of_bounds: "The ranges put it outside the site's bounds.",
  not_converged: "The solver reached its iteration limit.",
  off_track: "The track, which remembers earlier ranges, rules this position out.",
  unsure_clocks: "The sensors' clocks are in doubt: their last beacon is too long ago.",
  outlier_excluded: "Faulty ranges were left out; the rest agree.",
  outside_region: "No start lay in region R, as is usual next to a sensor.",
};

const point = (values) => `${values.map((value) => fixed(value)).join(", ")} m`;
const degrees = (angle, digits) => (angle === undefined ? "–" : `${fixed((angle * 180) / Math.PI, digits)}°`);

function heading({ yaw, yaw_sigma: sigma }) {
  if (yaw === undefined) return "not known";
  return `${degrees(yaw, 0)} from x${sigma === undefined ? "" : `, ± ${degrees(sigma, 0)}`}`;
}

function factsOf(fix) {
  const track = fix.track ?? {};
  const isBody = Object.hasOwn(model.status.site.bodies ?? {}, fix.target) || "yaw" in track;
  return [
    ["Status", [fix.status, fix.status]],
    ["Status in x, y", [fix.horizontal_status ?? fix.status, fix.horizontal_status ?? fix.status]],
    ["Time", clock(fix.at, true)],
    ["Position", fix.position && point(fix.position)],
    ["Heading", isBody && heading(track)],
    ["Floor", fix.floor],
    ["Zones", fix.zones && some(fix.zones)],
    ["Peers", fix.peers && some(fix.peers)],
    ["95% radius", fix.radius && `${fixed(fix.radius)} m${fix.error == null ? "" : `, true error ${fixed(fix.error)} m`}`],
    ["Radius in x, y", fix.horizontal_radius && `${fixed(fix.horizontal_radius)} m`],
    ["Start", STARTS[fix.start]],
    ["Global minimum", fix.start && (fix.certified ? "proved" : "not proved")],
    ["Track", track.velocity && `${fixed(Math.hypot(...fix.track.velocity), 1)} m/s, radius ${fixed(fix.track.radius)} m`],
    ["Track in x, y", fix.track?.horizontal_status && [`${fix.track.horizontal_status}, radius ${fixed(fix.track.horizontal_radius)} m`, fix.track.horizontal_status]],
    ["Alternative", fix.alternative && point(fix.alternative)],
    ["WGS84", fix.wgs84 && `${fixed(fix.wgs84.latitude, 7)}, ${fixed(fix.wgs84.longitude, 7)}`],
  ];
}

export function showDetail() {
  const [fix, target] = [model.fix, model.targets.get(model.selected)];
  byId("detail").hidden = !model.selected;
  setText(byId("detail-name"), target?.name ?? model.selected ?? "");
  const ranges = fix ? rangesOf(fix) : [];
  const angles = fix ? anglesOf(fix) : [];
  byId("ranges").hidden = !ranges.length;
  byId("angles").hidden = !angles.length;
  fillRows(byId("data"), Object.entries(fix?.data ?? {}).map(([key, value]) => [key, String(value)]), "div", ["dt", "dd"]);
  if (!fix || !target) {
    fillRows(byId("facts"), [], "div", []);
    return fill(byId("flags"), [model.span ? "It has no fix up to this moment." : "It has no fix yet."], "li", setText);
  }
  const status = statusOf(target);
  const when = target.placedAt === null ? "" : `, at ${clock(target.placedAt, true)}`;
  const isPlaced = !isAbsent(target) && (fix.position || fix.track);
  const facts = [
    ...(isAbsent(target) ? [["Status", [status, status]]] : factsOf(fix)),
    ["Age", duration(ageOf(target))],
    ["Id", target.name !== target.id && target.id],
    ["Last seen", !isPlaced && target.position && point(target.position) + when],
  ];
  fillRows(byId("facts"), facts.filter(([, value]) => value), "div", ["dt", "dd"]);
  const reasons = fix.flags.length ? fix.flags.map((flag) => (fix.at_stop ? "The tracker stopped." : (FLAGS[flag] ?? flag))) : [fix.start ? "No flags: the ranges that were used agree." : ""];
  fill(byId("flags"), status === "stale" ? ["No current fix. The last one said:", ...reasons] : reasons, "li", setText);
  fillRows(byId("residuals"), ranges.map(({ id, range, residual, excluded }) => [
    id, fixed(range), fixed(residual), excluded ? ["excluded", "excluded"] : fix.position ? "used" : "heard",
  ]), "tr", ["td"]);
  fillRows(byId("angle-residuals"), angles.map(({ id, azimuthResidual, elevationResidual, excluded }) => [
    id, degrees(azimuthResidual, 1), degrees(elevationResidual, 1), excluded ? ["excluded", "excluded"] : "used",
  ]), "tr", ["td"]);
}
