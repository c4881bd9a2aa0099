// The strip chart. It follows the present until the user zooms.
const DAY_MS = 86400000;
const LONGEST_MS = 400 * DAY_MS;
const SHORTEST_REST_MS = 900;
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };

// Plotly is given UTC as text with no zone, since it would show numbers in the browser's own.
const stamp = (ms) => new Date(ms).toISOString().slice(0, 23);
const instant = (text) => Date.parse(`${text.replace(" ", "T")}${text.length > 10 ? "" : "T00:00"}Z`);
// Plotly reads some tags in a label.
const plain = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

const plotly = new Promise((loaded, failed) => {
  const script = Object.assign(document.createElement("script"), { src: "/plotly.js" });
  script.onload = () => loaded(window.Plotly);
  script.onerror = () => failed(new Error("The chart did not load. Open the page again."));
  document.head.append(script);
});

function line({ gauge, t, flux }) {
  const tile = document.querySelector(`[data-gauge="${CSS.escape(gauge)}"]`);
  const color = tile?.style.getPropertyValue("--colour").trim();
  return {
    name: gauge,
    uid: gauge,
    x: t.map(stamp),
    y: flux,
    mode: t.length < 40 ? "lines+markers" : "lines",
    line: { color, width: 1.4 },
    marker: { size: 4 },
  };
}

function band(run, start, end, now) {
  const [first, last] = [Math.max(run.start, start), Math.min(run.end ?? now, end)];
  const wide = last - first > (end - start) / 12;
  return {
    ...{ type: "rect", layer: "below", x0: stamp(first), x1: stamp(last), yref: "paper", y0: 0, y1: 1 },
    ...{ fillcolor: "#eef3f9", line: { width: 1, color: "#c9d8e8" } },
    label: { text: wide ? plain(run.name.slice(0, 30)) : "", textposition: "top left", font: { size: 11 } },
  };
}

export class Chart {
  constructor(box, buttons, note) {
    Object.assign(this, { box, note, hint: note.textContent, due: 0, busy: false, zoom: null });
    this.buttons = [...buttons.children];
    this.chosen = buttons.querySelector('[aria-pressed="true"]');
    for (const button of this.buttons) button.onclick = () => this.choose(button, null);
  }

  choose(button, zoom) {
    Object.assign(this, { chosen: button, zoom, due: 0, changed: true });
    for (const each of this.buttons) each.setAttribute("aria-pressed", each === button && !zoom);
    this.draw();
  }

  follow(now) {
    const runs = JSON.stringify(now.runs);
    if (runs !== this.runs) this.due = 0;
    Object.assign(this, { now, runs });
    if (Date.now() >= this.due) this.draw();
  }

  span() {
    if (this.zoom) return this.zoom;
    const length = Number(this.chosen.dataset.ms);
    // A season that is over is shown up to its last record.
    const over = length > 30 * DAY_MS && this.now.newest && this.now.time - this.now.newest > DAY_MS;
    const end = over ? this.now.newest : this.now.time;
    return [Math.max(end - length, 0), end];
  }

  async draw() {
    if (this.busy || !this.now) return;
    Object.assign(this, { busy: true, changed: false });
    const [start, end] = this.span();
    try {
      const asked = fetch(`/chart?start=${start}&end=${end}`, { signal: AbortSignal.timeout(60000) });
      const [Plotly, answer] = await Promise.all([plotly, asked]);
      if (!answer.ok) throw new Error(await answer.text());
      const { lines } = await answer.json();
      if (!this.changed) await this.plot(Plotly, lines, start, end);
      this.note.textContent = this.hint;
    } catch (error) {
      this.note.textContent = error.name === "Error" ? error.message : "The chart is not up to date.";
    }
    // It is drawn again when it would have moved by a pixel or two.
    const rest = this.zoom && end < this.now.time ? 60000 : (end - start) / 500;
    this.due = Date.now() + Math.min(Math.max(rest, SHORTEST_REST_MS), 60000);
    this.busy = false;
    if (this.changed) this.draw();
  }

  async plot(Plotly, lines, start, end) {
    // A redraw would end a drag.
    if (this.box._dragging) return;
    const runs = this.now.runs.filter((run) => run.start < end && (run.end ?? end) > start);
    const first = !this.box.data;
    const layout = {
      margin: { l: 50, r: 10, t: 10, b: 40 },
      font: { family: "system-ui, sans-serif", size: 12 },
      showlegend: false,
      hovermode: "x unified",
      dragmode: "zoom",
      xaxis: { type: "date", range: [stamp(start), stamp(end)], gridcolor: "#ececee" },
      yaxis: { fixedrange: true, gridcolor: "#ececee", zeroline: false, exponentformat: "none", automargin: true },
      shapes: runs.map((run) => band(run, start, end, this.now.time)),
    };
    await Plotly.react(this.box, lines.map(line), layout, CONFIG);
    this.box.dataset.span = end - start;
    if (first) this.box.on("plotly_relayout", (change) => this.zoomed(change));
  }

  zoomed(change) {
    if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
    const [start, end] = this.box.layout.xaxis.range.map(instant);
    this.choose(this.chosen, [Math.max(start, end - LONGEST_MS, 0), Math.max(end, start + 1000)]);
  }
}
