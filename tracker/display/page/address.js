// The page's address holds the moment, the selection and the floor, so that it can be sent to someone.

import { model } from "./model.js";

const WRITE_MS = 400; // browsers limit how often the address may change

export function readAddress() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  const at = Number.parseFloat(wanted.get("t"));
  Object.assign(model, { at: Number.isFinite(at) ? at : model.at, selected: wanted.get("target"), storey: wanted.get("floor") });
}

setInterval(() => {
  const parts = Object.entries({ t: model.at, target: model.selected, floor: model.storey }).filter(([, value]) => value !== null);
  const hash = String(new URLSearchParams(parts));
  if (model.run && hash !== location.hash.slice(1)) history.replaceState(null, "", hash ? `#${hash}` : location.pathname);
}, WRITE_MS);
