// Keeps the page up to date. The server writes all text, so none is built into markup here.
import { Chart } from "./chart.js";

const POLL_MS = 500;
const BUSY_POLL_MS = 1200;
const PATIENCE_MS = 6000;
const element = (id) => document.getElementById(id);
const chart = new Chart(element("chart"), element("spans"), element("chart-note"));
const form = element("run");
const shown = {};
let going;
let heard = Date.now();

async function ask(address, body) {
  const sent = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS), ...sent });
  if (answer.status === 401) location.reload();
  if (!answer.ok) throw new Error(await answer.text());
  return answer.json();
}

function show(now) {
  for (const [id, markup] of Object.entries(now.parts)) {
    if (shown[id] !== markup) element(id).innerHTML = shown[id] = markup;
  }
  element("clock").textContent = `${new Date(now.time).toISOString().slice(11, 19)} UTC`;
  const run = now.runs.find((run) => run.end === null);
  if (run?.name !== going?.name) {
    form.reset();
    form.elements.name.value = run?.name ?? "";
  }
  going = run;
  form.elements.name.disabled = Boolean(run);
  element("toggle").textContent = run ? "Stop run" : "Start run";
  element("toggle").classList.toggle("stop", Boolean(run));
  chart.follow(now);
}

function showLoss(cause) {
  const since = new Date(heard).toISOString().slice(11, 19);
  document.body.classList.toggle("lost", Boolean(cause));
  element("lost").hidden = !cause;
  element("lost").textContent = cause ? `${cause} These values are from ${since} UTC.` : "";
}

const causeOf = (error) => (error.name === "Error" ? error.message : "The bridge does not answer.");

async function poll() {
  let now;
  try {
    if (!document.hidden) {
      show((now = await ask("/now")));
      heard = Date.now();
      showLoss("");
    }
  } catch (error) {
    showLoss(causeOf(error));
  }
  setTimeout(poll, now?.busy ? BUSY_POLL_MS : POLL_MS);
}

// A phone that wakes must not show old values as new.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - heard > PATIENCE_MS) showLoss("The page was asleep.");
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { name, note } = form.elements;
  element("toggle").disabled = element("refused").hidden = true;
  try {
    await ask(going ? "/run/stop" : "/run/start", { name: name.value, note: note.value });
    show(await ask("/now"));
  } catch (error) {
    element("refused").textContent = causeOf(error);
    element("refused").hidden = false;
  }
  element("toggle").disabled = false;
});

poll();
