// Asks the coordinator how things stand, again and again, and has each panel show it.

import * as api from "./api.js";
import { headline, problems, showFigures, showNodes } from "./cluster.js";
import { onSubmit, setUpPurging, setUpTheme } from "./controls.js";
import { byId, field, html, keyOf, moveByArrows, note, show } from "./dom.js";
import { linkTo, showHottest, showQos, showUpdates } from "./lists.js";
import { showObject } from "./object.js";
import { showPlot } from "./plot.js";

const REFRESH_MS = 1500;
const PLOTTED_MS = 30 * 60 * 1000;

const state = {
  status: /** @type {ClusterStatus | null} */ (null),
  samples: /** @type {Sample[]} */ ([]),
  node: /** @type {string | null} */ (null),
  /** Explained until the reader picks another. */
  firstHottest: /** @type {string | null} */ (null),
  paused: false,
};

const chosenObject = () => new URLSearchParams(location.hash.slice(1)).get("object") || state.firstHottest;

function draw() {
  const { status } = state;
  if (!status) return;
  show("headline", headline(status));
  showFigures(status);
  showNodes(status.nodes, state.node);
  showPlot(state.samples);
  showQos(status.qos);
  showHottest(status.hottest, chosenObject());
  showUpdates(status.updates, status.nodes.length);
}

/** @type {(texts: string[]) => void} */
const showProblems = (texts) => show("problems", ...texts.map((text) => html("p", { class: "problem" }, text)));

/** @param {boolean} needed */
function askForToken(needed) {
  const wasAsking = !byId("login").hidden;
  byId("login").hidden = !needed;
  byId("main").hidden = needed;
  show("login-error", needed && api.hasToken() && "The coordinator refused that token.");
  if (needed && !wasAsking) field("token").focus();
}

async function refresh() {
  const newest = () => Math.max(0, ...state.samples.slice(-1).map((sample) => sample.time_ms));
  try {
    const [status, samples] = await Promise.all([api.status(), api.history(newest())]);
    state.status = status;
    // Another refresh may have brought some of them meanwhile.
    state.samples.push(...samples.filter((sample) => sample.time_ms > newest()));
    state.samples = state.samples.filter((sample) => sample.time_ms > newest() - PLOTTED_MS);
    if (!state.firstHottest && status.hottest.length) state.firstHottest = status.hottest[0].object;
    document.body.classList.remove("stale");
    askForToken(false);
    showProblems(problems(status));
  } catch (error) {
    const needsToken = error instanceof api.Refusal && error.status === 401;
    document.body.classList.add("stale");
    if (needsToken) askForToken(true);
    return showProblems(needsToken ? [] : [`Not live: ${api.reason(error)}.`]);
  }
  draw();
  await explain();
}

async function explain() {
  const object = chosenObject();
  if (!object) return show("object", note("Give an object's path or URL, or pick one of the hottest."));
  const answer = await api.explain(object).catch(api.reason);
  if (object !== chosenObject()) return;
  if (typeof answer === "string") show("object", html("p", { class: "bad" }, `Cannot explain that: ${answer}.`));
  else showObject(answer);
}

async function keepRefreshing() {
  try {
    if (!state.paused && !document.hidden) await refresh();
  } finally {
    setTimeout(keepRefreshing, REFRESH_MS);
  }
}

/** @param {Event} event */
function chooseNode({ target }) {
  const name = target instanceof Element && keyOf(target.closest("[data-key]"));
  if (!name || name === state.node) return;
  state.node = name;
  draw();
}

setUpTheme();
setUpPurging(refresh);
moveByArrows("tree");
moveByArrows("hottest");
byId("tree").addEventListener("focusin", chooseNode);
byId("tree").addEventListener("click", chooseNode);
byId("pause").addEventListener("click", () => {
  state.paused = !state.paused;
  byId("pause").setAttribute("aria-pressed", String(state.paused));
});
onSubmit("lookup", () => location.assign(linkTo(field("path").value)));
onSubmit("login", () => {
  api.setToken(field("token").value.trim());
  field("token").value = "";
  refresh();
});
addEventListener("resize", draw);
addEventListener("hashchange", () => {
  draw();
  explain();
});
keepRefreshing();
