// Draws the strip chart, with BokehJS.
export const LONGEST_MS = 400 * 86400000;
const GRID = { grid_line_color: "#ececee" };
const AXIS = { axis_line_color: null, major_tick_line_color: null, minor_tick_line_color: null };
const TEXT = { major_label_text_font: "system-ui, sans-serif", major_label_text_font_size: "12px" };
const TIMES = { milliseconds: "%T.%1N", seconds: "%T", minsec: "%T", minutes: "%H:%M", hours: "%H:%M", days: "%b %d" };

const loaded = () =>
  new Promise((done, failed) => {
    const script = Object.assign(document.createElement("script"), { src: "/bokeh.js" });
    script.onload = () => done(window.Bokeh);
    script.onerror = () => failed(new Error("The chart did not load. Open the page again."));
    document.head.append(script);
  });

function figure(Bokeh) {
  const zoom = new Bokeh.BoxZoomTool({ dimensions: "width" });
  const plot = Bokeh.Plotting.figure({
    name: "chart",
    sizing_mode: "stretch_both",
    x_axis_type: "datetime",
    x_range: new Bokeh.Range1d({ max_interval: LONGEST_MS }),
    tools: [zoom],
    toolbar_location: null,
    outline_line_color: null,
    min_border_right: 20,
  });
  for (const grid of [...plot.xgrid, ...plot.ygrid]) grid.setv(GRID);
  for (const axis of [...plot.xaxis, ...plot.yaxis]) axis.setv({ ...AXIS, ...TEXT });
  plot.xaxis.formatter = new Bokeh.DatetimeTickFormatter(TIMES);
  plot.yaxis.formatter = new Bokeh.BasicTickFormatter({ use_scientific: false });
  return plot;
}

class Strip {
  constructor(Bokeh, box, zoomed) {
    Object.assign(this, { Bokeh, box, plot: figure(Bokeh), lines: new Map() });
    this.runs = new Bokeh.ColumnDataSource({ name: "runs", data: { start: [], end: [], label: [] } });
    this.addBands();
    const tooltips = [["Gauge", "$name"], ["W/m²", "@flux{0.0}"], ["UTC", "@t{%F %T}"]];
    this.hover = new Bokeh.HoverTool({ tooltips, formatters: new Map([["@t", "datetime"]]), renderers: [] });
    this.plot.add_tools(this.hover);
    this.plot.on_event("rangesupdate", ({ x0, x1 }) => zoomed(x0, x1));
    // A chart that moved under a drag would zoom to another span than the one that was marked.
    this.plot.on_event("panstart", () => (this.dragged = true));
    this.plot.on_event("panend", () => (this.dragged = false));
  }

  addBands() {
    const { Bokeh, plot, runs: source } = this;
    plot.extra_y_ranges = { height: new Bokeh.Range1d({ start: 0, end: 1 }) };
    const common = { source, y_range_name: "height", level: "underlay" };
    const [start, end] = [{ field: "start" }, { field: "end" }];
    plot.quad({ ...common, left: start, right: end, bottom: 0, top: 1, fill_color: "#eef3f9", line_color: "#c9d8e8" });
    const font = { text_font: TEXT.major_label_text_font, text_font_size: "11px", text_baseline: "top" };
    plot.text({ ...common, ...font, x: start, y: 1, x_offset: 4, y_offset: 4, text: { field: "label" } });
  }

  addLine(name) {
    const tile = document.querySelector(`[data-gauge="${CSS.escape(name)}"]`);
    const color = tile?.style.getPropertyValue("--colour").trim();
    const source = new this.Bokeh.ColumnDataSource({ name: `gauge ${name}`, data: { t: [], flux: [] } });
    const common = { x: { field: "t" }, y: { field: "flux" }, source, name };
    const line = this.plot.line({ ...common, line_color: color, line_width: 1.4 });
    const dots = this.plot.scatter({ ...common, color, size: 4 });
    this.hover.renderers = [...this.hover.renderers, line];
    this.plot.y_range.renderers = this.hover.renderers;
    this.lines.set(name, { source, dots });
  }

  async show(lines, runs, start, end) {
    if (this.dragged) return;
    for (const { gauge, t, flux } of lines) {
      if (!this.lines.has(gauge)) this.addLine(gauge);
      const { source, dots } = this.lines.get(gauge);
      source.data = { t, flux: flux.map((value) => value ?? NaN) };
      dots.visible = t.length < 40;
    }
    const seen = runs.filter((run) => run.start < end && run.end > start);
    const spans = seen.map((run) => [Math.max(run.start, start), Math.min(run.end, end)]);
    this.runs.data = {
      start: spans.map(([first]) => first),
      end: spans.map(([, last]) => last),
      label: spans.map(([first, last], at) => (last - first > (end - start) / 12 ? seen[at].name.slice(0, 30) : "")),
    };
    this.plot.x_range.setv({ start, end });
    // A zoom leaves the flux's range as it was, and no longer lets it follow the data.
    this.plot.y_range.have_updated_interactively = false;
    await (this.view ??= this.Bokeh.Plotting.show(this.plot, this.box));
    this.box.dataset.span = end - start;
  }
}

// `zoomed` is told the span that the user marks.
export const strip = async (box, zoomed) => new Strip(await loaded(), box, zoomed);
