// The page knows nothing of epidemics. A control sends its data-event with its value, and the
// server answers with the parts of the page that have changed.

import { drawCharts } from "./charts.js";

const SLIDER_MS = 70; // between the events of a drag
const TYPING_MS = 450;
const PLAY_MS = 350;
const SLOW_MS = 900;
const PARTS = ["picker", "title", "side", "status", "lead", "rest", "files"];

const byId = (id) => document.getElementById(id);
const editor = byId("text");
const page = { handled: 0, mistake: [null, ""], routes: {} };
const awaited = new WeakMap(); // for a control, the event that the server has yet to answer
let sent = 0;
let delayed = null;
let slowTimer;
let playing = false;
let drags = 0;
let slidAt = -Infinity;
let download = null; // a link that waits for the server to catch up
let savedText = null;

function send(event) {
  Shiny.setInputValue("event", { ...event, number: ++sent }, { priority: "event" });
  showPhase();
}

function valueOf(control) {
  if (control.type === "checkbox") return control.checked;
  if (control.type !== "number" && control.type !== "range") return control.value;
  return Number.isFinite(control.valueAsNumber) ? control.valueAsNumber : null;
}

function use(control) {
  if (delayed && delayed.control !== control) use(delayed.control);
  clearTimeout(delayed?.timer);
  delayed = null;
  const event = JSON.parse(control.dataset.event);
  const source = control.tagName === "BUTTON" ? byId(control.dataset.valueOf) : control;
  if (source) event.value = valueOf(source);
  if (control.type === "range") [event.drag, slidAt] = [drags, performance.now()];
  send(event);
  awaited.set(control, sent);
}

function useLater(control, milliseconds) {
  if (delayed && delayed.control !== control) use(delayed.control);
  clearTimeout(delayed?.timer);
  delayed = { control, timer: setTimeout(() => use(control), milliseconds) };
  showPhase();
}

const isInUse = (control) => (awaited.get(control) ?? 0) > page.handled;

// Changing elements in place keeps the focus, a drag in progress, and a picture until the next.
function patch(old, fresh) {
  const wanted = [...fresh.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (kindOf(present) !== kindOf(node)) present.replaceWith(node);
    else if (node.dataset?.plot) patchChart(present, node);
    else if (node.nodeType === Node.ELEMENT_NODE) patchElement(present, node);
    else if (present.data !== node.data) present.data = node.data;
  });
}

const kindOf = (node) => [node.nodeName, node.dataset?.event, Boolean(node.dataset?.plot)].join();

function patchChart(present, node) {
  present.dataset.plot = node.dataset.plot;
  present.ariaLabel = node.ariaLabel;
  for (const shape of ["tall", "low"]) present.classList.toggle(shape, node.classList.contains(shape));
}

function patchElement(present, node) {
  if (isInUse(present) && present.tagName !== "BUTTON") return;
  const { checked } = node;
  // A menu that sends nothing keeps its choice, which the server does not know.
  const isKept = !node.dataset.event && [...(node.options ?? [])].some((x) => x.value === present.value);
  const { value } = isKept ? present : node;
  for (const name of present.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") present.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  }
  patch(present, node);
  if (present.type === "checkbox") present.checked = checked;
  else if (present.matches("input, select") && present.value !== value) present.value = value;
}

function receive(changes) {
  Object.assign(page, changes);
  if ("tab" in changes) window.scrollTo(0, 0);
  for (const part of PARTS.filter((name) => name in changes)) {
    const template = document.createElement("template");
    template.innerHTML = changes[part];
    patch(byId(part), template.content);
  }
  for (const link of document.querySelectorAll("[data-download]")) {
    link.href = page.routes[link.dataset.download];
  }
  for (const tab of document.querySelectorAll("nav [data-tab]")) {
    tab.setAttribute("aria-current", tab.dataset.tab === page.tab);
  }
  const isRewritten = "text" in page && !isInUse(editor) && editor.value !== page.text;
  if (isRewritten) editor.value = page.text;
  Object.assign(document.body.dataset, { view: page.tab, stale: page.stale });
  if (isRewritten || "mistake" in changes) showLines();
  if ("lead" in changes || "rest" in changes) drawCharts();
  showPhase("lead" in changes);
  if (download && page.handled >= sent) download.click();
  if (playing && document.body.dataset.phase === "done") playOn();
}

// Work shows as slow only once nothing new has been drawn for a while, so a drag never does.
function showPhase(hasDrawn = false) {
  const phase = delayed || page.handled < sent ? "working" : page.phase;
  if (hasDrawn || phase !== document.body.dataset.phase) {
    clearTimeout(slowTimer);
    document.body.classList.remove("slow");
    if (phase === "working") slowTimer = setTimeout(() => document.body.classList.add("slow"), SLOW_MS);
  }
  document.body.dataset.phase = phase;
}

// The text lies over an unseen copy of itself, which carries the line numbers and the mark.
function showLines() {
  const [wrong, message] = page.mistake;
  const rows = editor.value.split("\n").map((line, index) => {
    const row = document.createElement("div");
    row.textContent = line || " ";
    if (index + 1 === wrong) row.className = "wrong";
    return row;
  });
  byId("lines").replaceChildren(...rows);
  Object.assign(byId("mistake"), { textContent: message, hidden: !message });
  editor.setAttribute("aria-invalid", Boolean(wrong));
}

function showText(shown) {
  byId("editing").hidden = !shown;
  byId("controls").hidden = shown;
  byId("show-text").setAttribute("aria-pressed", shown);
  byId("show-controls").setAttribute("aria-pressed", !shown);
  document.body.classList.toggle("editing", shown);
}

function step(by) {
  const moment = byId("moment");
  moment.stepUp(by);
  use(moment);
}

function play(on) {
  playing = on;
  document.body.classList.toggle("playing", on);
  const moment = byId("moment");
  if (!on) return;
  if (isAtEnd(moment)) moment.value = moment.min;
  step(0);
}

const isAtEnd = (range) => range.valueAsNumber + Number(range.step) > Number(range.max) + 1e-9;

function playOn() {
  const moment = byId("moment");
  if (!moment || isAtEnd(moment)) return play(false);
  awaited.set(moment, Infinity);
  moment.stepUp();
  useLater(moment, PLAY_MS);
}

document.addEventListener("input", ({ target }) => {
  if (!target.dataset.event) return;
  awaited.set(target, Infinity);
  if (target === editor) {
    showLines();
    useLater(editor, TYPING_MS);
  } else if (target.type === "range") {
    const box = target.previousElementSibling;
    if (box?.type === "number") {
      box.value = target.value;
      awaited.set(box, sent + 1);
    }
    const wait = slidAt + SLIDER_MS - performance.now();
    if (wait <= 0) use(target);
    else if (delayed?.control !== target) useLater(target, wait);
  }
});

document.addEventListener("change", ({ target }) => {
  if (!target.dataset.event) return;
  if (target.type === "date") {
    // Each key changes a date, so one is sent after a pause, and only once its year is whole.
    if (target.value >= "1000") useLater(target, TYPING_MS);
  } else if (awaited.get(target) === Infinity || target.matches("select, [type=checkbox]")) {
    use(target);
  }
  if (target.type === "range") drags += 1;
});

document.addEventListener("focusout", ({ target }) => {
  if (target.type === "date" && awaited.get(target) === Infinity) use(target);
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (event.target.dataset.download) fetchWhenCurrent(event);
  else if (button?.dataset.event) use(button);
  else if (button?.dataset.step) step(Number(button.dataset.step));
  else if (button?.id === "play") play(!playing);
  else if (button?.id.startsWith("show-")) showText(button.id === "show-text");
});

function fetchWhenCurrent(click) {
  if (delayed) use(delayed.control);
  download = page.handled < sent ? click.target : null;
  if (download) click.preventDefault();
  else if (click.target.dataset.download === "scenario") savedText = page.text;
}

// The page's work lives only as long as the page.
window.addEventListener("beforeunload", (event) => {
  const isUnsaved = page.edited || editor.value !== (page.text ?? "");
  if (isUnsaved && editor.value !== savedText) event.preventDefault();
});

document.addEventListener("toggle", drawCharts, { capture: true });
new ResizeObserver(drawCharts).observe(byId("lead"));

// Ahead of Shiny's own listener, so that a file over the limit is never sent.
byId("uploading").addEventListener(
  "change",
  (event) => {
    const isTooLarge = event.target.files[0]?.size > Number(byId("uploading").dataset.limit);
    byId("too-large").hidden = !isTooLarge;
    if (isTooLarge) event.stopPropagation();
  },
  { capture: true },
);

document.documentElement.lang = "en";
Shiny.addCustomMessageHandler("page", receive);
$(document).on("shiny:disconnected", () => document.body.classList.add("gone"));
Shiny.initializedPromise.then(() => send({ action: "start" }));
