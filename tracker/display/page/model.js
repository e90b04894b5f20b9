// What the page knows, built from the server's snapshots.

const TRAIL_SECONDS = 12;
const TRAIL_STEP = 0.1;
const EVENTS_KEPT = 30;

export const model = {
  state: "connecting",
  status: null,
  statuses: [], // the last few, for rates
  targets: new Map(),
  events: [],
  selected: null,
  fix: null, // of the selected target, whole
  floor: null, // the extent of the plan that is shown
  storey: null, // the name of the floor that is shown
  hasTruth: false,
  span: null, // of a playback,
  at: null, // and the moment shown
  seeking: 0,
};

export function absorb(snapshot, now) {
  model.state = snapshot.state;
  model.fix = snapshot.selected?.target === model.selected ? snapshot.selected : null;
  model.span = snapshot.span ?? null;
  model.events = [...(model.span ? [] : model.events), ...snapshot.events].slice(-EVENTS_KEPT);
  if (model.span) {
    now = model.at ?? model.span[0];
    model.statuses = [];
    if (model.seeking-- > 0) for (const target of model.targets.values()) target.trail = [];
  }
  if (snapshot.status) absorbStatus(snapshot.status);
  if (snapshot.known) {
    const known = new Set(snapshot.known);
    for (const id of model.targets.keys()) if (!known.has(id)) model.targets.delete(id);
  }
  for (const [id, status, position, covariance, track, truth, zones, yaw, storey] of snapshot.targets) {
    const target = model.targets.get(id) ?? { id, trail: [] };
    if (storey && storey !== target.storey) {
      [target.storey, target.trail] = [storey, []];
      if (id === model.selected) model.storey = storey;
    }
    Object.assign(target, { status, covariance, truth, zones, yaw, position: position ?? target.position });
    if (position && status !== "lost" && now - (target.trail.at(-1)?.at ?? -Infinity) >= TRAIL_STEP) {
      target.trail.push({ at: now, track: track ?? position, truth });
      while (now - target.trail[0].at > TRAIL_SECONDS) target.trail.shift();
    }
    model.hasTruth ||= Boolean(truth);
    model.targets.set(id, target);
  }
  if (!storeys().some(([name]) => name === model.storey)) model.storey = storeys().at(-1)?.[0] ?? null;
  const shown = model.status?.site.floors?.[model.storey];
  model.floor = (shown?.plan && shown.extent) || (snapshot.floor ?? null);
}

function absorbStatus(status) {
  const sameRun = model.statuses.filter((each) => each.started === status.started);
  model.statuses = [...sameRun.filter((each) => status.time - each.time < 4.5), status];
  model.status = status;
}

// Highest first, as in a lift.
export function storeys() {
  return Object.entries(model.status?.site.floors ?? {}).sort(([, a], [, b]) => b.z[0] - a.z[0]);
}

// What belongs to no floor, or has yet to be given one, is shown on all.
export const isShown = (storey) => !storey || !model.storey || storey === model.storey;

export const storeyAt = (z) => storeys().findLast(([, each]) => each.z[0] <= z && z <= each.z[1])?.[0];

// Each moving zone's name and radius, with a target that carries it.
export function circles() {
  return Object.entries(model.status?.site.moving_zones ?? {}).flatMap(([name, { around, radius, floor }]) => {
    const source = around.replace(/[.+^${}()|\\]/g, "\\$&").replaceAll("*", ".*").replaceAll("?", ".").replaceAll("[!", "[^");
    const pattern = new RegExp(/\[[^\]]*$/.test(source) ? "(?!)" : `^${source}$`, "s");
    const carriers = [...model.targets.values()].filter((each) => each.position && each.status !== "lost" && pattern.test(each.id));
    return carriers.filter((each) => isShown(each.storey) && isShown(floor)).map((target) => ({ name, radius, target }));
  });
}

export function sensors() {
  return Object.entries(model.status?.sensors ?? {});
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

export function targetsIn(zone) {
  return [...model.targets.values()].filter((target) => target.zones.includes(zone)).map(({ id }) => id);
}
