// Builds elements and brings the page up to date with them. A string only ever becomes text.

/** @typedef {Record<string, string | number | false>} Attributes */
/** @typedef {Node | string | false} Child */

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {typeof html} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(element: Element, attributes: Attributes, children: Child[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false) element.setAttribute(name, String(value));
  }
  for (const child of children) {
    if (child) element.append(child);
  }
  return element;
}

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string) => HTMLInputElement} */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));

/** @type {(text: string) => Element} */
export const note = (text) => html("p", { class: "note" }, text);

/**
 * A bar of shares from 0 to 1, each with its class, drawn over one another.
 * @param {[number, string][]} shares
 */
export function bar(...shares) {
  const width = (/** @type {number} */ share) => `${(100 * Math.min(share || 0, 1)).toFixed(1)}%`;
  const parts = shares.map(([share, kind]) => svg("rect", { class: kind, width: width(share), height: "100%" }));
  return svg("svg", { class: "bar", "aria-hidden": "true" }, ...parts);
}

/** @type {(attributes: Attributes, titles: string[], rows: Element[][]) => Element} */
export function table(attributes, titles, rows) {
  const head = html("tr", {}, ...titles.map((title) => html("th", { scope: "col" }, title)));
  const body = rows.map((cells) => html("tr", {}, ...cells));
  return html("table", attributes, html("thead", {}, head), html("tbody", {}, ...body));
}

/**
 * Makes `children` the content of the element `id`. It changes only what differs, so that scrolling
 * and selected text stay as they are, and the focus follows its `data-key`.
 * @param {string} id
 * @param {Child[]} children
 */
export function show(id, ...children) {
  const parent = byId(id);
  const key = parent.contains(document.activeElement) && keyOf(document.activeElement);
  patchChildren(parent, html("div", {}, ...children));
  const focused = keyed(parent).find((element) => keyOf(element) === key);
  if (focused) focused.focus({ preventScroll: true });
}

/** @type {(element: Element | null) => string | null} */
export const keyOf = (element) => element && element.getAttribute("data-key");

/** @type {(parent: Element) => HTMLElement[]} */
const keyed = (parent) => Array.from(parent.querySelectorAll("[data-key]"));

/** @type {(old: Element, fresh: Element) => void} */
function patchChildren(old, fresh) {
  const wanted = [...fresh.childNodes];
  [...old.childNodes].slice(wanted.length).forEach((extra) => extra.remove());
  wanted.forEach((child, at) => {
    const present = old.childNodes[at];
    if (!present) old.append(child);
    else if (present.nodeName !== child.nodeName) present.replaceWith(child);
    else if (present instanceof Element && child instanceof Element) patch(present, child);
    else if (present.nodeValue !== child.nodeValue) present.nodeValue = child.nodeValue;
  });
}

/** @type {(old: Element, fresh: Element) => void} */
function patch(old, fresh) {
  // Whether a <details> is open is the reader's choice.
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  patchChildren(old, fresh);
}

/**
 * Lets the arrow keys move among the keyed elements under `id`, so that a hundred of them are one
 * stop for the tab key.
 * @param {string} id
 */
export function moveByArrows(id) {
  byId(id).addEventListener("keydown", (event) => {
    const items = keyed(byId(id));
    const at = items.findIndex((item) => item === document.activeElement);
    const [before, after, last] = [at - 1, at + 1, items.length - 1];
    /** @type {Record<string, number>} */
    const moves = { ArrowUp: before, ArrowLeft: before, ArrowDown: after, ArrowRight: after, Home: 0, End: last };
    const target = items[moves[event.key]];
    if (!target || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    target.focus();
  });
}
