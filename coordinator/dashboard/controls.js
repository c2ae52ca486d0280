// The purge form and the theme switch.

import * as api from "./api.js";
import { byId, field, html, show } from "./dom.js";
import { count, names } from "./format.js";

const THEME = "enroute-theme";

/** @type {Record<string, string>} */
const EXAMPLES = { path: "/photos/a.jpg", update: "/photos/a.jpg", prefix: "/photos/", tag: "summer", all: "" };

/** @type {(id: string, act: () => void) => void} */
export function onSubmit(id, act) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act();
  });
}

/** @param {() => void} afterwards */
export function setUpPurging(afterwards) {
  const [kind, target] = [field("purge-kind"), field("purge-target")];
  const adapt = () => {
    target.disabled = kind.value === "all";
    target.placeholder = EXAMPLES[kind.value];
  };
  adapt();
  kind.addEventListener("change", adapt);
  onSubmit("purge", async () => {
    if (kind.value === "all" && !confirm("Purge everything from every node? The origin will get all requests.")) return;
    say("note", "Waiting for the nodes…");
    try {
      const { sequence, reached, unreached, removed } = await send(kind.value, target.value);
      if (unreached.length) say("warn", `Logged as #${sequence}, but not reached: ${names(unreached)}.`);
      else say("good", `The old bytes are gone from ${count(reached.length, "node")}. Copies removed: ${removed}.`);
    } catch (error) {
      say("bad", `Not confirmed: ${api.reason(error)}.`);
    }
    afterwards();
  });
}

/** @type {(kind: string, target: string) => Promise<UpdateOutcome>} */
function send(kind, target) {
  if (kind === "update") return api.invalidate("update", { path: target });
  return api.invalidate("purge", { [kind]: kind === "all" || target });
}

/** @type {(tone: string, text: string) => void} */
const say = (tone, text) => show("purge-outcome", html("span", { class: tone }, text));

/** The system's theme holds until the reader picks the other one. */
export function setUpTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systems = () => (system.matches ? "dark" : "light");
  const current = () => localStorage.getItem(THEME) || systems();
  const apply = () => {
    document.documentElement.dataset.theme = current();
    byId("dark").setAttribute("aria-pressed", String(current() === "dark"));
  };
  apply();
  system.addEventListener("change", apply);
  byId("dark").addEventListener("click", () => {
    const other = current() === "dark" ? "light" : "dark";
    if (other === systems()) localStorage.removeItem(THEME);
    else localStorage.setItem(THEME, other);
    apply();
  });
}
