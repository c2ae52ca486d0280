// Draws nodes as a tree, with the origin on the left. The caller says what goes on cards and links.

import { html, svg } from "./dom.js";

/** @typedef {{ kind: string, width: number, labels: string[] }} Link */
/** @typedef {{ x: number, y: number, width: number }} Box */

/** With more leaves than this, each node gets one line. */
const ROOMY_LEAVES = 8;
const ORIGIN_WIDTH = 62;
const MARGIN = 2;
const SIDEWAYS_BULGE = 30;

/**
 * The depth and row of the origin (`null`) and of each node, in the order of reading.
 * @param {TreeNode[]} nodes
 */
function arrange(nodes) {
  /** @type {Map<string | null, string[]>} */
  const children = new Map([[null, []]]);
  for (const { name, parent } of nodes) {
    children.set(name, []);
    (children.get(parent) || []).push(name);
  }
  const leaves = [...children.values()].filter((below) => below.length === 0).length;
  const dense = leaves > ROOMY_LEAVES;
  /** @type {Map<string | null, { depth: number, row: number }>} */
  const places = new Map();
  let nextRow = 0;
  /** @type {(name: string | null, depth: number) => number} */
  const place = (name, depth) => {
    const spot = { depth, row: 0 };
    places.set(name, spot);
    const rows = (children.get(name) || []).map((child) => place(child, depth + 1));
    if (rows.length === 0) spot.row = nextRow++;
    // In a tall tree a parent sits beside its first child, where scrolling finds it.
    else spot.row = dense ? rows[0] : (rows[0] + rows[rows.length - 1]) / 2;
    return spot.row;
  };
  place(null, 0);
  return { places, leaves, dense, depth: Math.max(...[...places.values()].map((spot) => spot.depth)) };
}

/** @type {(value: number, least: number, most: number) => number} */
const clamp = (value, least, most) => Math.floor(Math.min(Math.max(value, least), most));

/**
 * @template {TreeNode} N
 * @param {N[]} nodes Parents first.
 * @param {object} style
 * @param {number} style.width The room there is; a deep tree takes more.
 * @param {number} style.cardHeight
 * @param {(node: N, dense: boolean) => Element} style.card
 * @param {(node: N) => Link} style.link From the node to its parent.
 * @param {(node: N) => string[]} [style.sideways]
 */
export function drawTree(nodes, { width, cardHeight, card, link, sideways = () => [] }) {
  const { places, leaves, dense, depth } = arrange(nodes);
  const column = clamp((width - ORIGIN_WIDTH - 2 * MARGIN - SIDEWAYS_BULGE) / depth, dense ? 260 : 210, 400);
  const cardWidth = clamp(column - 100, dense ? 186 : 128, dense ? 250 : 190);
  const [height, pitch] = dense ? [24, 28] : [cardHeight, cardHeight + 14];
  /** @type {(name: string | null) => Box} */
  const box = (name) => {
    const spot = places.get(name) || { depth: 0, row: 0 };
    const own = name === null ? ORIGIN_WIDTH : cardWidth;
    const right = MARGIN + ORIGIN_WIDTH + spot.depth * column;
    return { x: right - own, y: MARGIN + 6 + spot.row * pitch + height / 2, width: own };
  };
  /** @type {(name: string | null, content: Element, tall?: number) => Element} */
  const put = (name, content, tall = height) =>
    svg("foreignObject", { ...box(name), y: box(name).y - tall / 2, height: tall }, content);

  // Siblings share a stretch of line, where the widest should be on top.
  const links = [...nodes].sort((a, b) => link(a).width - link(b).width)
    .map((node) => drawLink(box(node.parent), box(node.name), link(node), dense));
  const sides = nodes.flatMap((node) =>
    sideways(node).filter((other) => other > node.name).map((other) => drawSideways(box(node.name), box(other))));
  const byName = new Map(nodes.map((node) => [node.name, node]));
  const cards = [...places.keys()].map((name) => {
    const node = name !== null && byName.get(name);
    if (node) return put(name, card(node, dense));
    return put(null, html("div", { class: "card origin" }, "origin"), Math.min(height, 32));
  });
  const right = ORIGIN_WIDTH + depth * column + 2 * MARGIN + (sides.length ? SIDEWAYS_BULGE : 0);
  const size = { width: right, height: leaves * pitch + 8 };
  return svg("svg", { ...size, class: dense && "dense" }, ...sides, ...links, ...cards);
}

/** @type {(from: Box, to: Box, link: Link, dense: boolean) => Element} */
function drawLink(from, to, { kind, width, labels }, dense) {
  const start = from.x + from.width;
  const bend = dense ? 14 : Math.max(to.x - start - 66, 18);
  const drop = to.y - from.y;
  const turn = dense ? `h${bend}v${drop}` : `c${0.7 * bend},0 ${0.3 * bend},${drop} ${bend},${drop}`;
  const d = `M${start},${from.y}${turn}H${to.x}`;
  const offsets = [-4 - width / 2, 12 + width / 2];
  const texts = labels.slice(0, dense ? 1 : 2).map((label, at) =>
    svg("text", { class: `link-label ${kind}`, x: to.x - 6, y: to.y + offsets[at] }, label));
  return svg("g", {}, svg("path", { class: `link ${kind}`, d, "stroke-width": width.toFixed(1) }), ...texts);
}

/** @type {(a: Box, b: Box) => Element} */
function drawSideways(a, b) {
  const [from, to] = [a.x + a.width, b.x + b.width];
  const d = `M${from},${a.y}C${from + SIDEWAYS_BULGE},${a.y} ${to + SIDEWAYS_BULGE},${b.y} ${to},${b.y}`;
  return svg("path", { class: "link sideways", d }, svg("title", {}, "sideways link"));
}
