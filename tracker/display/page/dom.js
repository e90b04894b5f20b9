// Small helpers for the panels. Everything from the wire goes in as textContent.

export const byId = (id) => document.getElementById(id);
export const fixed = (value, digits = 2) => (value == null ? "–" : value.toFixed(digits).replace(/^-(0\.?0*)$/, "$1"));
export const some = (ids) => (ids.length > 6 ? `${ids.slice(0, 5).join(", ")} and ${ids.length - 5} more` : ids.join(", ") || "–");

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Reuses the elements that are there, so that a click or a text selection survives an update.
export function fill(parent, items, tag, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, index) => update(parent.children[index] ?? parent.appendChild(document.createElement(tag)), item));
}

export function fillRows(parent, rows, rowTag, cellTags) {
  fill(parent, rows, rowTag, (row, cells) => {
    cells.forEach((cell, index) => {
      const element = row.children[index] ?? row.appendChild(document.createElement(cellTags[index] ?? cellTags[0]));
      const [text, style = ""] = Array.isArray(cell) ? cell : [cell];
      setText(element, String(text));
      element.className = style;
    });
  });
}

// The browser offers the text as a file. Nothing goes to the server.
export function save(name, content, type) {
  const address = URL.createObjectURL(new Blob([content], { type }));
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}
