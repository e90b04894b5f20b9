// The marks that the views are drawn with, in pixels.

export function stroke(pen, colour, { width = 1, dash = [], alpha = 1, fill = 0 }, trace) {
  pen.beginPath();
  trace();
  pen.strokeStyle = pen.fillStyle = colour;
  pen.lineWidth = width;
  if (dash.length) pen.setLineDash(dash);
  pen.globalAlpha = fill;
  if (fill) pen.fill();
  pen.globalAlpha = alpha;
  if (width) pen.stroke();
  pen.globalAlpha = 1;
  if (dash.length) pen.setLineDash([]);
}

export function label({ pen, colours }, text, x, y, colour = colours.ink) {
  Object.assign(pen, { lineWidth: 3, lineJoin: "round", strokeStyle: colours.ground, fillStyle: colour });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

export function polygon(pen, x, y, corners) {
  corners.forEach(([dx, dy], index) => pen[index ? "lineTo" : "moveTo"](x + dx, y + dy));
  pen.closePath();
}

export function line(pen, from, to) {
  pen.moveTo(...from);
  pen.lineTo(...to);
}

export function circle(pen, x, y, radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

export function marker(pen, status, x, y, size) {
  if (status === "good" || status === "stale") circle(pen, x, y, size);
  else if (status === "degraded") polygon(pen, x, y, [[0, -1.4 * size], [1.4 * size, 0], [0, 1.4 * size], [-1.4 * size, 0]]);
  else if (status === "none") pen.rect(x - size, y - size, 2 * size, 2 * size);
  else for (const lean of [size, -size]) line(pen, [x - size, y - lean], [x + size, y + lean]);
}

// The screen's y points down.
export function arrow(pen, x, y, yaw) {
  const point = (length, turn) => [x + length * Math.cos(yaw + turn), y - length * Math.sin(yaw + turn)];
  for (const from of [[x, y], point(17, 0.3), point(17, -0.3)]) line(pen, from, point(24, 0));
}
