// What the page knows, built from the server's snapshots.

const TRAIL_POINTS = 120;
const PATH_POINTS = 5000;

export const model = {
  run: null, // tells one start of the viewer from another
  state: "connecting",
  now: null, // the moment that the targets are shown at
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
  path: null, // and in a playback, all of its way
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

export function absorb(snapshot) {
  if (snapshot.run !== model.run) startAfresh(snapshot);
  Object.assign(model, { state: snapshot.state, now: snapshot.now, clockAhead: snapshot.clock_ahead ?? 0 });
  if (snapshot.is_same) return;
  if (snapshot.gaps) Object.assign(model, { gaps: snapshot.gaps, hasTimesOfDay: snapshot.has_times_of_day });
  if ("has_more_events" in snapshot) Object.assign(model, { events: snapshot.events, hasMoreEvents: snapshot.has_more_events });
  if ("path" in snapshot) model.path = snapshot.path;
  model.fix = snapshot.selected?.target === model.selected ? snapshot.selected : null;
  if (snapshot.status) absorbStatus(snapshot.status);
  if (snapshot.known) {
    const known = new Set(snapshot.known);
    for (const id of model.targets.keys()) if (!known.has(id)) model.targets.delete(id);
  }
  for (const brief of snapshot.targets) absorbTarget(brief, snapshot.trails);
  model.hasTruth ||= Boolean(model.path?.truth.some(Boolean));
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
  Object.assign(model, { status: null, statuses: [], events: [], gaps: [], path: null, hasTruth: false, hasTimesOfDay: false });
}

// A trail's point is [piece, floor, x, y, z]. Only those of one piece are joined.
function absorbTarget([id, status, position, covariance, track, truth, zones, yaw, storey, placedAt, trailSeconds], trails) {
  const target = model.targets.get(id) ?? { id, trail: [], truths: [], times: [], piece: 0 };
  if (id === model.selected && storey && storey !== target.storey && (target.storey || !model.storey)) model.storey = storey;
  if (storey !== target.storey || ["lost", "stale"].includes(status)) target.piece++;
  Object.assign(target, { status, position, covariance, zones, yaw, storey, placedAt });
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

// Each moving zone's name and radius, with a target that carries it.
export function circles() {
  return Object.entries(model.status?.site.moving_zones ?? {}).flatMap(([name, { around, radius, floor }]) => {
    const source = around.replace(/[.+^${}()|\\]/g, "\\$&").replaceAll("*", ".*").replaceAll("?", ".").replaceAll("[!", "[^");
    const pattern = new RegExp(/\[[^\]]*$/.test(source) ? "(?!)" : `^${source}$`, "s");
    const carriers = [...model.targets.values()].filter((each) => each.position && !isAbsent(each) && pattern.test(each.id));
    return carriers.filter((each) => isShown(each.storey) && isShown(floor)).map((target) => ({ name, radius, target }));
  });
}

export function sensors() {
  return Object.entries(model.status?.sensors ?? {}).map(([id, each]) => [id, isCurrent() ? each : { ...each, state: "unknown", rate: null }]);
}

// Each range of the selected fix, as the solver saw it.
export function rangesOf(fix) {
  const residuals = new Map(Object.entries(fix.residuals ?? {}));
  return sensors()
    .filter(([id]) => residuals.has(id) || fix.excluded?.includes(id))
    .map(([id, { position }]) => {
      const residual = residuals.get(id);
      const fitted = fix.position && Math.hypot(...position.map((value, axis) => value - fix.position[axis]));
      const range = residual === undefined ? undefined : fitted + residual;
      return { id, position, residual, range, excluded: fix.excluded.includes(id) };
    });
}

export function zones() {
  return Object.entries(model.status?.site.zones ?? {});
}

export const zoneNames = () => Object.keys({ ...model.status?.site.zones, ...model.status?.site.moving_zones });
export const targetsIn = (zone) => model.inside.get(zone) ?? [];
