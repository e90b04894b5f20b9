// Light or dark, as the system has it until the user chooses.

const NAMES = ["ground", "ink", "quiet", "line", "good", "degraded", "bad", "track", "zone"];

// `apply` is given the canvas's colours now, and at each change. It returns a function that switches the theme.
export function followTheme(apply) {
  const root = document.documentElement;
  const darkness = matchMedia("(prefers-color-scheme: dark)");
  function set(isDark) {
    root.dataset.theme = isDark ? "dark" : "light";
    const style = getComputedStyle(root);
    apply({ ...Object.fromEntries(NAMES.map((name) => [name, style.getPropertyValue(`--${name}`)])), isDark });
  }
  darkness.onchange = () => set(darkness.matches);
  set(darkness.matches);
  return () => set(root.dataset.theme !== "dark");
}
