// One object: which version sits where, why, and its update tree.

import { byId, html, note, show, table } from "./dom.js";
import { brief, bytes, count, ms, names, number } from "./format.js";
import { drawTree } from "./tree.js";

/** @param {Explanation} explanation */
export function showObject({ object, epoch, solver, placement, nodes, why_unplaced, version }) {
  const verdict = placement.length
    ? ` has ${count(placement.length, "copy", "copies")} in epoch ${epoch} (solver: ${solver}).`
    : ` has no assigned copy in epoch ${epoch}: ${why_unplaced}.`;
  const copiesAt = (/** @type {NodeView} */ node) => placement.filter((copy) => copy.node === node.name);
  const hasRecipes = placement.some((copy) => copy.version.includes("="));
  const tree = drawTree(nodes, {
    width: byId("object").clientWidth,
    cardHeight: nodes.some((node) => copiesAt(node).length > (hasRecipes ? 1 : 2)) ? 64 : 46,
    card: (node, dense) => card(node, copiesAt(node), dense ? 1 : 4),
    link: ({ update_versions: carried }) => ({
      kind: carried.length ? "carries" : "idle",
      width: carried.length ? 2.5 : 1.5,
      labels: carried.length > 1 ? [`${brief(carried[0])} +${carried.length - 1}`] : carried.map(brief),
    }),
  });
  const legend = html("p", { class: "legend" },
    html("span", {}, html("i", { class: "stroke carries" }), "update tree, and what it carries"),
    html("span", {}, html("i", { class: "swatch assigned" }), "placed for demand"),
    html("span", {}, html("i", { class: "swatch carries" }), "placed for a bound"));
  show("object",
    html("p", {}, html("code", {}, object), verdict),
    version !== "" && html("p", {}, "That URL asks for ", html("code", {}, version), whereIs(version, placement)),
    html("div", { class: "scroll tree" }, tree),
    legend,
    html("h3", {}, "Why each copy is there"),
    html("div", { class: "scroll" }, placement.length ? reasons(placement, nodes) : note("There is none.")),
    html("details", {},
      html("summary", {}, "What each node pays for each version"),
      html("div", { class: "scroll" }, costs(nodes))));
}

/** @type {(version: string, placement: PlacedCopy[]) => string} */
function whereIs(version, placement) {
  const holders = placement.filter((copy) => copy.version === version).map((copy) => copy.node);
  return `, which is assigned to ${names(holders) || "no node"}.`;
}

/** @type {(node: NodeView, copies: PlacedCopy[], room: number) => Element} */
function card({ name }, copies, room) {
  // A recipe takes a line to itself.
  const most = copies.some((copy) => copy.version.includes("=")) ? Math.min(room, 2) : room;
  const shown = copies.length > most ? copies.slice(0, Math.min(most, 3)) : copies;
  const chips = shown.map(({ qos, version }) => html("span", { class: qos ? "chip qos" : "chip" }, brief(version)));
  if (shown !== copies) chips.push(html("span", { class: "chip" }, `+${copies.length - shown.length}`));
  const title = `${name}: ${copies.map((copy) => copy.version).join("; ") || "nothing"}`;
  return html("div", { class: copies.length ? "card" : "card empty", title },
    html("b", { class: "clip" }, name),
    copies.length > 0 && html("span", { class: "chips" }, ...chips));
}

/** @type {(placement: PlacedCopy[], nodes: NodeView[]) => Element} */
function reasons(placement, nodes) {
  const rows = placement.map((copy) => {
    const usesIt = (/** @type {Reach} */ reach) =>
      reach.source_node === copy.node && reach.source_version === copy.version && reach.requests > 0;
    const served = nodes.filter((node) => node.versions.some(usesIt)).map((node) => node.name);
    const derived = nodes.flatMap((node) => node.versions.filter(usesIt)).map((reach) => reach.version);
    const made = new Set(derived.filter((version) => version !== copy.version));
    const why = [
      copy.qos && "a latency bound depends on it",
      copy.saves_ms_per_second > 0 && `saves ${number(copy.saves_ms_per_second)} ms of waiting each second`,
      made.size > 0 && `is the source of ${count(made.size, "version")}`,
      served.length > 0 && `serves ${names(served)}`,
    ];
    return [
      html("td", {}, copy.node),
      html("td", {}, copy.version),
      html("td", {}, bytes(copy.bytes)),
      html("td", { class: copy.held ? "good" : "warn" }, copy.held ? "held" : copy.why_missing || "unconfirmed"),
      html("td", {}, why.filter(Boolean).join("; ") || "requests for it are expected"),
    ];
  });
  return table({ class: "prose" }, ["Node", "Version", "Size", "State", "Reason"], rows);
}

/** @type {(nodes: NodeView[]) => Element} */
function costs(nodes) {
  const rows = nodes.map(({ name, versions }) => [
    html("td", {}, name),
    ...versions.map(({ version, requests, cost_ms, source_node, source_version }) => {
      const source = (source_node || "origin") + (source_version === version ? "" : `'s ${brief(source_version)}`);
      return html("td", { class: source_node === name && "here", title: version },
        ms(cost_ms),
        html("span", { class: "note" }, `from ${source}`),
        html("span", { class: "note" }, count(requests, "request")));
    }),
  ]);
  return table({}, ["Entering at", ...nodes[0].versions.map((reach) => brief(reach.version))], rows);
}
