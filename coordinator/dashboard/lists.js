// The hottest objects, the QoS rules, and the recent updates.

import { bar, html, note, show, table } from "./dom.js";
import { ago, count, ms, names, number } from "./format.js";

/** @type {(object: string) => string} */
export const linkTo = (object) => `#${new URLSearchParams({ object })}`;

/**
 * @param {HotObject[]} hottest
 * @param {string | null} chosen
 */
export function showHottest(hottest, chosen) {
  if (hottest.length === 0) return show("hottest", note("The first round after some requests lists them."));
  const tabStop = Math.max(0, hottest.findIndex((hot) => hot.object === chosen));
  const rows = hottest.map(({ object, requests_per_second, share, copies }, at) => {
    const link = {
      href: linkTo(object),
      title: object,
      class: "clip",
      tabindex: at === tabStop ? 0 : -1,
      "data-key": object,
      "aria-current": object === chosen && "true",
    };
    return [
      html("td", {}, html("a", link, html("code", {}, object)), bar([share / hottest[0].share, "opportunistic"])),
      html("td", {}, number(requests_per_second)),
      html("td", {}, String(copies)),
    ];
  });
  show("hottest", table({}, ["Object", "Requests/s", "Copies"], rows));
}

/** @param {QosStatus[]} rules */
export function showQos(rules) {
  const items = rules.map(({ prefix, within_ms, met, objects, unmet, reasons }) => html("li", {},
    html("div", { class: "title" },
      html("code", { class: "clip", title: prefix }, prefix),
      html("b", { class: met ? "good" : "bad" }, met ? "met" : "unmet")),
    note(`${count(objects, "object")} within ${ms(within_ms)}`),
    ...reasons.map(note),
    unmet > reasons.length && note(`and ${number(unmet - reasons.length)} more`)));
  show("qos", items.length ? html("ul", { class: "list" }, ...items) : note("The cluster file has no [[qos]] rule."));
}

/**
 * @param {UpdateProgress[]} updates
 * @param {number} nodes
 */
export function showUpdates(updates, nodes) {
  const items = updates.map(({ sequence, kind, target, age_seconds, reached, unreached, links, delivered, failed }) => {
    const done = (reached + delivered) / (nodes + links);
    const progress = [
      `#${sequence}`,
      `applied by ${reached} of ${count(nodes, "node")}`,
      links > 0 && `crossed ${delivered} of ${count(links, "link")}`,
      failed > 0 && `${failed} failed`,
      unreached.length > 0 && `waiting for ${names(unreached, nodes - reached)}`,
    ];
    const action = kind === "update" ? "Update " : kind === "object" ? "Purge " : `Purge ${kind} `;
    return html("li", {},
      html("div", { class: "title" },
        html("span", { class: "clip", title: target }, action, html("code", {}, target)),
        html("span", { class: "note" }, ago(age_seconds))),
      bar([done, done === 1 ? "good" : "warn"]),
      note(progress.filter(Boolean).join(" · ")));
  });
  show("updates", items.length ? html("ul", { class: "list" }, ...items) : note("None under this leader."));
}
