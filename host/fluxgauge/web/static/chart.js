// The strip chart's span, and the records in it. It follows the present until the user zooms.
import { LONGEST_MS, strip } from "./strip.js";

const DAY_MS = 86400000;
const SHORTEST_REST_MS = 900;
const BUSY_REST_MS = 10000; // more, while the bridge takes a backlog
const AS_RECORDED = "So long a span shows the flux as recorded, without checks or later calibrations. Drag to zoom in.";

export class Chart {
  constructor(box, buttons, note) {
    Object.assign(this, { box, note, hint: note.textContent, due: 0, turn: 0, zoom: null });
    this.strip = strip(box, (start, end) => this.zoomed(start, end));
    this.buttons = [...buttons.children];
    this.chosen = buttons.querySelector('[aria-pressed="true"]');
    for (const button of this.buttons) button.onclick = () => this.choose(button, null);
  }

  choose(button, zoom) {
    Object.assign(this, { chosen: button, zoom });
    for (const each of this.buttons) each.setAttribute("aria-pressed", each === button && !zoom);
    this.draw();
  }

  zoomed(start, end) {
    const first = Math.floor(Math.max(start, end - LONGEST_MS, 0));
    this.choose(this.chosen, [first, Math.ceil(Math.max(end, first + 1000))]);
  }

  follow(now) {
    const runs = JSON.stringify(now.runs);
    if (runs !== this.runs) this.due = 0;
    Object.assign(this, { now, runs });
    if (Date.now() >= this.due + (now.busy ? BUSY_REST_MS : 0)) this.draw();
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
    if (!this.now) return;
    // A span that is chosen meanwhile overtakes this one, and does not wait for it.
    const turn = ++this.turn;
    const [start, end] = this.span();
    this.due = Infinity;
    try {
      const asked = fetch(`/chart?start=${start}&end=${end}`, { signal: AbortSignal.timeout(60000) });
      const [drawing, answer] = await Promise.all([this.strip, asked]);
      if (!answer.ok) throw new Error(await answer.text());
      const { lines, as_recorded } = await answer.json();
      if (turn !== this.turn) return;
      const runs = this.now.runs.map((run) => ({ ...run, end: run.end ?? this.now.time }));
      await drawing.show(lines, runs, start, end);
      this.note.textContent = as_recorded ? AS_RECORDED : this.hint;
    } catch (error) {
      this.note.textContent = error.name === "Error" ? error.message : "The chart is not up to date.";
    }
    if (turn !== this.turn) return;
    // It is drawn again when it would have moved by a pixel or two.
    const rest = this.zoom && end < this.now.time ? 60000 : (end - start) / 500;
    this.due = Date.now() + Math.min(Math.max(rest, SHORTEST_REST_MS), 60000);
  }
}
