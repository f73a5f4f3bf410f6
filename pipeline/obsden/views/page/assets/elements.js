// Building the page. Text goes in only as text, never as HTML.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A legend's entry: a swatch of a CSS class, and its meaning. */
export function key(className, meaning) {
  return element("span", {}, element("i", { className }), meaning);
}

/** Fill a table from rows of text. The first row has the headings. */
export function fillTable(table, rows) {
  const line = (row, place) =>
    element("tr", {}, ...row.map((text) => element(place ? "td" : "th", {}, text)));
  table.replaceChildren(...rows.map(line));
}
