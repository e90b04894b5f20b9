// Pan and zoom: between metres and pixels, and from gestures to both.

const TAP_PIXELS = 6;

export class Camera {
  centre = [0, 0];
  scale = 30; // pixels to the metre
  stretch = 1; // of the second axis
  fits = true; // by itself, until the user moves it

  constructor(canvas, axes) {
    this.canvas = canvas;
    this.axes = axes;
    this.measure();
  }

  // Lines of text come and go above and below the canvas. Each place then keeps its spot on the screen.
  measure() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const top = this.canvas.getBoundingClientRect().top + scrollY;
    if (width === this.width) this.centre = this.metres(width / 2, top - this.top + height / 2);
    Object.assign(this, { width, height, top });
  }

  pixel(point) {
    return [
      this.width / 2 + (point[this.axes[0]] - this.centre[0]) * this.scale,
      this.height / 2 - (point[this.axes[1]] - this.centre[1]) * this.scale * this.stretch,
    ];
  }

  metres(x, y) {
    return [
      this.centre[0] + (x - this.width / 2) / this.scale,
      this.centre[1] - (y - this.height / 2) / (this.scale * this.stretch),
    ];
  }

  fit(low, high) {
    const [across, up] = this.axes.map((axis) => Math.max(high[axis] - low[axis], 1));
    this.centre = this.axes.map((axis) => (low[axis] + high[axis]) / 2);
    this.scale = Math.max(Math.min((this.width - Math.min(130, this.width / 5)) / across, (this.height - Math.min(130, this.height / 3)) / up), 1e-6);
  }

  pan(dx, dy) {
    this.centre = this.metres(this.width / 2 - dx, this.height / 2 - dy);
    this.fits = false;
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const before = this.metres(x, y);
    this.scale = Math.min(Math.max(this.scale * factor, 1e-4), 1e4);
    const after = this.metres(x, y);
    this.centre = this.centre.map((value, axis) => value + before[axis] - after[axis]);
    this.fits = false;
  }
}

// `grab` may return a function, which then follows the drag in place of `pan`.
export function onGestures(canvas, { pan, zoom, tap, grab }) {
  const pointers = new Map(); // where each is in the window, since the canvas may move under it
  let travelled = 0;
  let drag = null;
  let hasPinched = false; // the finger that is lifted last must not pan
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.clientX, event.clientY]);
    hasPinched = pointers.size > 1;
    travelled = hasPinched ? Infinity : 0;
    drag = travelled ? null : grab?.(event.offsetX, event.offsetY);
  });
  canvas.addEventListener("pointermove", ({ pointerId, clientX: x, clientY: y, offsetX, offsetY }) => {
    const before = pointers.get(pointerId);
    if (!before) return;
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, [x, y]);
    travelled += Math.hypot(x - before[0], y - before[1]);
    if (other) {
      const gap = ([a, b]) => Math.max(Math.hypot(a - other[0], b - other[1]), 1);
      zoom(gap([x, y]) / gap(before), other[0] - x + offsetX, other[1] - y + offsetY);
    } else if (travelled > TAP_PIXELS && !hasPinched) {
      if (drag) drag(offsetX, offsetY);
      else pan(x - before[0], y - before[1]);
    }
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled <= TAP_PIXELS) tap(event.offsetX, event.offsetY);
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.0015)), event.offsetX, event.offsetY);
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }[event.key];
    const factor = { "+": 1.25, "=": 1.25, "-": 0.8 }[event.key];
    if (step) event.preventDefault();
    if (step) pan(...step);
    if (factor) zoom(factor);
  });
}
