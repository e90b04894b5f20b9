// What the page knows, built from the server's snapshots.

const TRAIL_POINTS = 120;
const PATH_POINTS = 5000;

export const model = {
  run: null, // tells one start of the viewer from another
  state: "connecting",
  now: null, // the moment that the targets are shown at
  heardAt: 0, // when the page learnt that
  clockAhead: 0,
  hasTimesOfDay: false,
  status: null,
  statuses: [], // the last few, for rates
  targets: new Map(),
  inside: new Map(), // for each zone, its targets
  events: [],
  hasMoreEvents: false,
  selected: null,
  fix: null, // of the selected target, whole
  hasPast: false,
  path: null, // its way in the chosen span of the past,
  visits: null, // its visits, or all targets',
  marks: [], // and its moments of trouble
  isFollowing: false,
  isStoreyChosen: false, // by the user, since the selected target was last placed
  floor: null, // the extent of the plan that is shown
  storey: null, // the name of the floor that is shown
  layer: null, // an image of the map of errors, and its extent
  walk: null, // a target, and the taps of its route
  hasTruth: false,
  span: null, // of a playback,
  gaps: [],
  at: null, // and the moment that is asked for
};

// Without the tracker or the viewer nothing is known of the present.
export const isCurrent = () => ["live", "waiting", "playback"].includes(model.state);
export const statusOf = (target) => (isCurrent() || target.status === "lost" ? target.status : "stale");
export const isAbsent = (target) => ["lost", "stale"].includes(statusOf(target));
export const ageOf = (target) => Math.max(model.now - target.at + (model.span ? 0 : (performance.now() - model.heardAt) / 1000), 0);

export function absorb(snapshot) {
  if (snapshot.run !== model.run) startAfresh(snapshot);
  Object.assign(model, { state: snapshot.state, now: snapshot.now, clockAhead: snapshot.clock_ahead ?? 0 });
  model.heardAt = performance.now();
  model.span = snapshot.span ?? null; // a history may still be growing
  model.hasPast = snapshot.has_past;
  if (snapshot.is_same) return;
  if (snapshot.gaps) Object.assign(model, { gaps: snapshot.gaps, hasTimesOfDay: snapshot.has_times_of_day });
  if ("has_more_events" in snapshot) Object.assign(model, { events: snapshot.events, hasMoreEvents: snapshot.has_more_events });
  model.fix = snapshot.selected?.target === model.selected ? snapshot.selected : null;
  if (snapshot.status) absorbStatus(snapshot.status);
  if (snapshot.known) {
    const known = new Set(snapshot.known);
    for (const id of model.targets.keys()) if (!known.has(id)) model.targets.delete(id);
  }
  for (const brief of snapshot.targets) absorbTarget(brief, snapshot.trails);
  model.hasTruth ||= Boolean(model.path?.truth.some(Boolean));
  followStorey();
  model.inside = new Map();
  for (const target of model.targets.values()) {
    for (const zone of target.zones) (model.inside.get(zone) ?? model.inside.set(zone, []).get(zone)).push(target);
  }
  model.plainFloor = snapshot.floor ?? null;
  showStorey(model.storey);
}

// The moment is kept only for the same span: that of a reloaded page, or of a viewer that was started again.
function startAfresh({ run, span = null }) {
  const isSameSpan = span && (model.run ? String(span) === String(model.span) : span[0] <= model.at && model.at <= span[1]);
  Object.assign(model, { run, span, at: isSameSpan ? model.at : (span?.[0] ?? null), targets: new Map() });
  Object.assign(model, { status: null, statuses: [], events: [], gaps: [], path: null, visits: null, marks: [], hasTruth: false, hasTimesOfDay: false });
}

// A trail's point is [piece, floor, x, y, z]. Only those of one piece are joined.
function absorbTarget(brief, trails) {
  const [id, status, position, covariance, track, truth, zones, yaw, storey, placedAt, trailSeconds, at, label, around] = brief;
  const target = model.targets.get(id) ?? { id, trail: [], truths: [], times: [], piece: 0 };
  if (id === model.selected && storey !== target.storey) model.isStoreyChosen = false;
  if (storey !== target.storey || ["lost", "stale"].includes(status)) target.piece++;
  Object.assign(target, { status, position, covariance, zones, yaw, storey, placedAt, at, around, name: label ?? id });
  model.targets.set(id, target);
  model.hasTruth ||= Boolean(truth);
  if (trails) target.trail = trails[id];
  else if (position && placedAt - (target.times.at(-1) ?? -Infinity) >= trailSeconds / TRAIL_POINTS) {
    target.trail.push([target.piece, storey, ...(track ?? position)]);
    target.truths.push(truth && [target.piece, storey, ...truth]);
    target.times.push(placedAt);
    const isOld = () => (id === model.selected ? target.times.length > PATH_POINTS : placedAt - target.times[0] > trailSeconds);
    while (isOld()) for (const list of [target.trail, target.truths, target.times]) list.shift();
  }
}

// The view is on the selected target's floor, unless the user has left that and does not follow it.
export function followStorey() {
  const storey = model.targets.get(model.selected)?.storey;
  if (storey && (model.isFollowing || !model.isStoreyChosen)) model.storey = storey;
}

function absorbStatus(status) {
  if (!("sensors" in status)) return;
  const sameRun = model.statuses.filter((each) => each.started === status.started && !model.span);
  model.statuses = [...sameRun.filter((each) => Math.abs(status.time - each.time) < 4.5), status];
  model.status = status;
}

export function showStorey(name) {
  if (model.status) model.storey = storeys().some(([each]) => each === name) ? name : (storeys().at(-1)?.[0] ?? null);
  const shown = shownPlan();
  model.floor = (shown?.plan && shown.extent) || model.plainFloor;
}

// What names the plan: the floor that is shown, or else the site.
export const shownPlan = () => model.status?.site.floors?.[model.storey] ?? model.status?.site;

// Highest first, as in a lift.
export function storeys() {
  return Object.entries(model.status?.site.floors ?? {}).sort(([, a], [, b]) => b.z[0] - a.z[0]);
}

// What belongs to no floor, or has yet to be given one, is shown on all.
export const isShown = (storey) => !storey || !model.storey || storey === model.storey;

export function isOnStorey(z) {
  const [low, high] = model.status.site.floors?.[model.storey]?.z ?? [-Infinity, Infinity];
  return !(z < low || z > high);
}

// The names of the floors that a zone reaches into.
export function storeysOf({ floor, z }) {
  if (floor) return [floor];
  return z ? storeys().filter(([, each]) => z[0] < each.z[1] && each.z[0] < z[1]).map(([name]) => name) : [];
}

export function isZoneShown(zone) {
  return !model.storey || !(zone.floor || zone.z) || storeysOf(zone).includes(model.storey);
}

// A sensor on the boundary between two hangs from the lower one's ceiling.
export const storeyAt = (z) => storeys().findLast(([, each]) => each.z[0] <= z && z <= each.z[1])?.[0];

export function bodyOf(tag) {
  const found = Object.entries(model.status?.site.bodies ?? {}).find(([, tags]) => tags.includes(tag));
  return found && model.targets.get(found[0]);
}

// Each moving zone's name and radius, with a target that carries it.
export function circles() {
  return Object.entries(model.status?.site.moving_zones ?? {}).flatMap(([name, { around, radius, floor }]) => {
    const source = around.replace(/[.+^${}()|\\]/g, "\\$&").replaceAll("*", ".*").replaceAll("?", ".").replaceAll("[!", "[^");
    const pattern = new RegExp(/\[[^\]]*$/.test(source) ? "(?!)" : `^${source}$`, "s");
    const carriers = [...model.targets.values()].filter((each) => each.position && !isAbsent(each) && pattern.test(each.id));
    // A stored fix may not say whose circle it is in, and then it is in any.
    const holds = (carrier) => targetsIn(name).some((each) => !isAbsent(each) && (each.around?.[name].includes(carrier.id) ?? each !== carrier));
    const shown = carriers.filter((each) => isShown(each.storey) && isShown(floor));
    return shown.map((target) => ({ name, radius, target, isOccupied: holds(target) }));
  });
}

export function sensors() {
  return Object.entries(model.status?.sensors ?? {}).map(([id, each]) => [id, isCurrent() ? each : { ...each, state: "unknown", rate: null }]);
}

export function zones() {
  return Object.entries(model.status?.site.zones ?? {});
}

export const allZones = () => Object.entries({ ...model.status?.site.zones, ...model.status?.site.moving_zones });
export const zoneNames = () => allZones().map(([name]) => name);
export const targetsIn = (zone) => model.inside.get(zone) ?? [];
