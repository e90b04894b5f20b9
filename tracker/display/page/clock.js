// Times as people read and type them: dates in the browser's zone, a file's times of day, or plain seconds.

import { model } from "./model.js";

const DAY = 86400;
export const FIRST_DATE = 1e9;
const two = (number) => String(number).padStart(2, "0");

export function clock(time, isExact = false) {
  const exact = Math.ceil(1000 * (time + model.clockAhead) - 0.01); // upwards, so that typing it finds the same fix
  if (time < FIRST_DATE && !model.hasTimesOfDay) return `${isExact ? exact / 1000 : time.toFixed(1)} s`;
  const date = new Date(exact);
  const local = time < FIRST_DATE ? date : new Date(exact - 60000 * date.getTimezoneOffset());
  const [day, hours] = local.toISOString().slice(0, -1).split("T");
  const text = isExact ? hours.replace(/\.?0*$/, "") : hours.slice(0, 8);
  if (time < FIRST_DATE) return time < DAY ? text : `${text} +${Math.floor(time / DAY)}d`;
  const shown = new Date(1000 * (model.now ?? time));
  const isSameDay = day === `${shown.getFullYear()}-${two(shown.getMonth() + 1)}-${two(shown.getDate())}`;
  return isExact || !isSameDay ? `${day} ${text}` : text;
}

// A time of day without a date is the nearest to the shown moment that lies in the span. NaN if it is no time.
export function parseTime(text) {
  const seconds = /^\s*(-?\d+(?:[.,]\d*)?)\s*s?\s*$/.exec(text);
  if (seconds) return Number(seconds[1].replace(",", "."));
  if (/^\s*\d{4}-\d\d-\d\d\s*$/.test(text)) return parseTime(`${text} 00:00`);
  const found = /^\s*(?:(\d{4})-(\d\d)-(\d\d)[ T]+)?(\d\d?):([0-5]\d)(?::([0-5]\d(?:[.,]\d*)?))?\s*(?:\+(\d+)d)?\s*$/.exec(text);
  if (!found) return NaN;
  const [year, month, day, hours, minutes, rest, later] = found.slice(1).map((each) => Number((each ?? "0").replace(",", ".")));
  const on = (...date) => new Date(...date, hours, minutes).getTime() / 1000 + rest;
  if (year) return on(year, month - 1, day);
  const [start, end] = model.span ?? [FIRST_DATE, model.now];
  const shown = new Date(1000 * (model.at ?? model.now));
  const ofDay = (days) => DAY * days + 3600 * hours + 60 * minutes + rest;
  if (later) return ofDay(later);
  const options = [0, 1, -1].map((days) =>
    start < FIRST_DATE ? ofDay(Math.floor(model.at / DAY) + days) : on(shown.getFullYear(), shown.getMonth(), shown.getDate() + days));
  return options.find((each) => start - 60 < each && each <= end) ?? options[0];
}

// Such as "0.4 s", "12 s", "3 min 20 s" or "5 h 12 min".
export function duration(seconds) {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  const minutes = Math.round(whole / 60);
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
