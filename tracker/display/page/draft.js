// The site as it is being edited, with undo, and how it differs from the file that was opened.

const MOST_UNDOS = 200;

// Each sensor and zone remembers the name that it `was` given in the file. A plan's key is its floor, or "".
export const draft = { sensors: [], zones: [], plans: {}, targetHeight: null };
export const file = { name: "site.toml", text: "", floors: {}, bounds: undefined };
let opened = JSON.stringify(draft);
let saved = opened;
let undos = [];

export async function ask(path, body) {
  let answer;
  try {
    answer = await (await fetch(`editor/${path}`, body && { method: "POST", body: JSON.stringify(body) })).json();
  } catch {
    throw new Error("the viewer does not answer, or the file is too large");
  }
  if (answer.error) throw new Error(answer.error);
  return answer;
}

export async function open({ name, text, plans = {} }) {
  const site = await ask("read", { text });
  Object.assign(file, { name, text, floors: site.floors ?? {}, bounds: site.bounds ?? undefined });
  draft.sensors = Object.entries(site.sensors).map(([id, each]) => (
    { name: id, was: id, position: each.position, position_sigma: each.position_sigma ?? null }));
  draft.zones = Object.entries(site.zones ?? {}).filter(([, each]) => !each.around).map(([id, each]) => (
    { name: id, was: id, polygon: each.polygon, floor: each.floor }));
  file.otherZones = Object.keys(site.zones ?? {}).filter((id) => site.zones[id].around);
  draft.plans = plans;
  draft.targetHeight = site.target_height ?? null;
  opened = saved = JSON.stringify(draft);
  undos = [];
}

// Call it before each change.
export function remember() {
  undos = [...undos.slice(-MOST_UNDOS), JSON.stringify(draft)];
}

export const canUndo = () => undos.length > 0;
export const undo = () => Object.assign(draft, JSON.parse(undos.pop()));
export const isSaved = () => saved === JSON.stringify(draft);

export async function editedText() {
  const before = JSON.parse(opened);
  const differs = (one, other) => JSON.stringify(one) !== JSON.stringify(other);
  const changes = (kind) => Object.fromEntries([
    ...before[kind].filter(({ was }) => !draft[kind].some((each) => each.was === was)).map(({ was }) => [was, null]),
    ...draft[kind].filter((each) => differs(each, before[kind].find(({ was }) => was === each.was))).map((each) => [each.name, each]),
  ]);
  const plans = Object.entries(draft.plans).filter(([floor, each]) => differs(each, before.plans[floor]));
  if (plans.some(([, each]) => !each.isScaled)) throw new Error("the picture has no scale yet: press Scale");
  const edits = {
    sensors: changes("sensors"),
    zones: changes("zones"),
    plans: Object.fromEntries(plans.map(([floor, each]) => [floor, { plan: each.plan, extent: each.isRos ? null : each.extent }])),
    target_height: draft.targetHeight,
  };
  const state = JSON.stringify(draft);
  const { text } = await ask("edited", { text: file.text, edits });
  saved = state;
  return text;
}
