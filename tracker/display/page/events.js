// The list of events and its filters. The server searches, since it holds far more than is listed.

import { clock } from "./clock.js";
import { byId, fill, setText } from "./dom.js";
import { model, zoneNames } from "./model.js";

const OFFERED = 200;
let centred = null;

export const wantedEvents = () => Object.fromEntries(["kind", "target", "zone"].map((key) => [key, byId(`event-${key}`).value || null]));

// The choice stays among the options, whatever else comes and goes.
function offer(select, all, names, nameOf = String) {
  const [chosen, key] = [select.value, JSON.stringify(names)];
  if (select.dataset.offered === key || document.activeElement === select) return;
  select.dataset.offered = key;
  select.replaceChildren(...[...new Set(["", ...names, chosen])].map((name) => new Option(name ? nameOf(name) : all, name)));
  select.value = chosen;
}

export function showEvents(ids) {
  offer(byId("event-target"), "All targets", [model.selected ?? "", ...ids.slice(0, OFFERED)], (id) => model.targets.get(id)?.name ?? id);
  offer(byId("event-zone"), "All zones", zoneNames());
  byId("event-zone").hidden = !zoneNames().length;
  const events = model.span ? model.events : model.events.toReversed();
  fill(byId("events"), events, "button", (button, [, time, text, kind, target]) => {
    if (!button.firstChild) button.append(document.createElement("time"), document.createElement("span"));
    setText(button.firstChild, clock(time));
    setText(button.lastChild, text);
    Object.assign(button, { event: { time, target }, className: model.span && time > model.now ? "ahead" : kind });
  });
  const hint = model.span ? "Only the nearest are listed: filter them, or move on." : "Only the newest are listed: filter them.";
  setText(byId("events-note"), model.hasMoreEvents ? hint : events.length ? "" : "None.");
  const last = events.findLastIndex(([, time]) => time <= model.now);
  const newest = model.events.findLast(([, time]) => time <= model.now);
  setText(byId("latest"), newest ? `${clock(newest[1])} ${newest[2]}` : "");
  const list = byId("event-list");
  if (model.span && list.clientHeight && centred !== (centred = String(events[last])) && !list.matches(":hover, :focus-within")) {
    list.scrollTop = (byId("events").children[last]?.offsetTop ?? 0) - list.clientHeight / 2;
  }
}
