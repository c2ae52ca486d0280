// The cluster as a whole: headline, figures, the tree of nodes, and one node's details.

import { bar, byId, html, show } from "./dom.js";
import { bytes, count, ms, names, number, percent } from "./format.js";
import { drawTree } from "./tree.js";

/** @type {(status: ClusterStatus) => string} */
export function headline({ nodes, epoch }) {
  const up = nodes.filter((node) => node.connected).length;
  return `${up} of ${count(nodes.length, "node")} up · epoch ${epoch}`;
}

/** @type {(status: ClusterStatus) => string[]} */
export function problems({ nodes, config_error }) {
  const down = nodes.filter((node) => !node.connected).map((node) => node.name);
  const rejecting = nodes.filter((node) => node.error);
  return [
    down.length > 0 ? `Out of touch: ${names(down)}.` : "",
    rejecting.length > 0 ? `Rejected by ${names(rejecting.map((node) => node.name))}: ${rejecting[0].error}` : "",
    config_error && `The cluster file on disk is not in force: ${config_error}`,
  ].filter(Boolean);
}

/**
 * As `enroute status` gives it: a share, or a time where the bound is near 0 because all fits.
 * @param {NonNullable<ClusterStatus["plan"]>} plan
 */
function gap(plan) {
  return plan.gap < 0.5 ? `${(100 * plan.gap).toFixed(1)}%` : ms(plan.predicted_ms - plan.lower_bound_ms);
}

/** @param {ClusterStatus} status */
export function showFigures({ traffic, plan }) {
  const figures = [
    ["Requests", `${number(traffic.requests_per_second)}/s`, `${number(traffic.errors_per_second)} errors/s`],
    ["Hit ratio", percent(traffic.hit_ratio), "at the node of entry"],
    ["Mean latency", ms(traffic.mean_ms), "until an answer begins"],
    ["From the origin", `${bytes(traffic.upstream_bytes_per_second)}/s`,
      `${number(traffic.upstream_requests_per_second)} requests/s`],
    ["Plan predicts", ms(plan && plan.predicted_ms),
      plan ? `within ${gap(plan)} of optimal` : "no plan yet"],
    ["Assigned", plan ? bytes(plan.assigned_bytes) : "–",
      plan ? `${bytes(plan.moved_bytes)} of it new` : "no plan yet"],
  ];
  show("figures", ...figures.map(([title, value, remark]) => html("div", {},
    html("dt", {}, title), html("dd", { class: "value" }, value), html("dd", { class: "note" }, remark))));
}

/**
 * @param {NodeStatus[]} nodes
 * @param {string | null} chosenName
 */
export function showNodes(nodes, chosenName) {
  const chosen = nodes.find((node) => node.name === chosenName) || nodes[0];
  const busiest = Math.max(1, ...nodes.map((node) => node.traffic.upstream_bytes_per_second));
  show("tree", drawTree(nodes, {
    width: byId("tree").clientWidth,
    cardHeight: 60,
    card: (node, dense) => card(node, node === chosen, dense),
    link: (node) => link(node, busiest),
    sideways: (node) => node.sideways,
  }));
  show("node", ...details(chosen).map(([title, value]) =>
    html("div", {}, html("dt", {}, title), html("dd", {}, value))));
}

/** @type {(node: NodeStatus) => { tone: string, words: string }} */
function health({ connected, error, missing_copies }) {
  if (!connected) return { tone: "bad", words: "down" };
  if (error) return { tone: "warn", words: "rejecting" };
  return missing_copies ? { tone: "warn", words: `${missing_copies} missing` } : { tone: "good", words: "up" };
}

/**
 * Clients' and other nodes' requests together.
 * @param {Traffic} traffic
 */
function allRequests({ requests_per_second: clients, hit_ratio, peer_requests_per_second: peers, peer_hit_ratio }) {
  const hits = clients * (hit_ratio || 0) + peers * (peer_hit_ratio || 0);
  return { requests_per_second: clients + peers, hit_ratio: clients + peers > 0 ? hits / (clients + peers) : null };
}

/** @type {(node: NodeStatus, chosen: boolean, dense: boolean) => Element} */
function card(node, chosen, dense) {
  const { tone, words } = health(node);
  const { hit_ratio, requests_per_second } = allRequests(node.traffic);
  const full = node.used_bytes / node.capacity_bytes;
  const assigned = (node.stats ? node.stats.assigned_bytes : 0) / node.capacity_bytes;
  const hits = hit_ratio === null ? "" : `${percent(hit_ratio)} hit`;
  const rate = requests_per_second ? `${number(requests_per_second)} req/s` : "";
  const attributes = {
    class: node.connected ? "card" : "card down",
    title: `${node.name} ${hits}`,
    tabindex: chosen ? 0 : -1,
    "data-key": node.name,
    "aria-pressed": String(chosen),
    "aria-label": `${node.name}, under ${node.parent || "the origin"}, ${words}, ${percent(full)} full ${hits}`,
  };
  return html("button", attributes,
    html("span", { class: "row" },
      html("i", { class: `dot ${tone}` }),
      html("b", { class: "clip" }, node.name),
      tone === "good" ? html("span", {}, dense ? hits.split(" ")[0] : hits) : html("span", { class: tone }, words)),
    bar([full, "opportunistic"], [assigned, "assigned"]),
    html("span", { class: "row note" },
      html("span", {}, `${percent(full)} full`),
      html("span", {}, tone === "good" ? rate : hits)));
}

/** @type {(node: NodeStatus, busiest: number) => import("./tree.js").Link} */
function link({ connected, traffic, latency_ms }, busiest) {
  const rate = traffic.upstream_bytes_per_second;
  if (!connected) return { kind: "cut", width: 1.5, labels: [] };
  const labels = [rate ? `${bytes(rate)}/s` : "", ms(latency_ms)];
  return { kind: rate ? "flow" : "idle", width: 1.5 + 4.5 * Math.sqrt(rate / busiest), labels };
}

/** @type {(node: NodeStatus) => string[][]} */
const details = (node) => [
  ["Node", `${node.name}, ${health(node).words}`],
  ["Listens on", node.listen],
  ["Holds", `${bytes(node.used_bytes)} of ${bytes(node.capacity_bytes)}`],
  ["Assigned", `${bytes(node.planned_bytes)} in ${count(node.planned_copies, "copy", "copies")}`],
  ["From clients", `${number(node.traffic.requests_per_second)} requests/s`],
  ["From nodes", `${number(node.traffic.peer_requests_per_second)} requests/s`],
  ["Clients wait", ms(node.traffic.mean_ms)],
  ["Asks upstream", `${number(node.traffic.upstream_requests_per_second)}/s over ${ms(node.latency_ms)}`],
  ["Epoch", String(node.epoch)],
];
