// Helpers that build the page's elements. Text only ever becomes a text node or an attribute's value, so none
// can act as markup.

const STATUS_MARKS = { open: "●", confirmed: "✓", dismissed: "✕", snoozed: "◔", withdrawn: "–" };

/**
 * Make an element, in the style of hyperscript: h("p.note", { title, onclick }, "text", child).
 * The tag defaults to "div". The object of attributes and "on…" handlers is optional.
 */
function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(key, value === true ? "" : value);
  }
  return setChildren(element, children);
}

/** Replace an element's children. Arrays are flattened, and false, null and "" are left out. */
function setChildren(element, ...children) {
  const nodes = children.flat(Infinity).filter((child) => child || child === 0);
  element.replaceChildren(
    ...nodes.map((child) =>
      typeof child === "string" ? child.replace(INVISIBLE_CHARACTERS, escapeCharacter) : child,
    ),
  );
  return element;
}

// These are the control characters other than tabs and line ends, and those that reverse the direction of the
// text after them. views/wording.py has the same list for the HTML pages.
const INVISIBLE_CHARACTERS = /[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;
const escapeCharacter = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** A user's text, whose own direction cannot reorder what stands around it. */
const userText = (text) => h("bdi", text);

const thousands = (count) => count.toLocaleString("en-US");

const statusChip = (status) => h(`span.rd-chip.rd-is-${status}`, `${STATUS_MARKS[status]} ${status}`);

function button(name, label, key, title, onclick) {
  return h(`button.rd-${name}`, { type: "button", title, onclick }, key && h("kbd", key), label);
}

function setOptions(select, pairs, chosen) {
  setChildren(
    select,
    pairs.map(([value, label]) => h("option", { value }, label)),
  );
  select.value = chosen;
}

/** A table whose columns from `firstFigure` up to `endOfFigures` are aligned to the right. */
function makeTable(header, rows, firstFigure, endOfFigures, rowAttributes = () => ({})) {
  const cell = (tag) => (content, column) =>
    h(column >= firstFigure && column < endOfFigures ? `${tag}.rd-figure` : tag, content);
  return h(
    "table",
    header && h("thead", h("tr", header.map(cell("th")))),
    h(
      "tbody",
      rows.map((cells, row) => h("tr", rowAttributes(row), cells.map(cell("td")))),
    ),
  );
}

const mutedText = (text) => h("p.rd-quiet", text);

/** Scroll one box, and not the notebook around it, until a row shows under its heading. */
function scrollRowIntoView(box, row) {
  const [outer, inner] = [box.getBoundingClientRect(), row.getBoundingClientRect()];
  const top = outer.top + (box.querySelector("thead")?.offsetHeight ?? 0);
  const bottom = outer.top + box.clientHeight;
  if (inner.top < top) box.scrollTop -= top - inner.top;
  else if (inner.bottom > bottom) box.scrollTop += inner.bottom - bottom;
}
