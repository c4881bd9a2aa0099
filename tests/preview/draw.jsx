// Lays a dashboard's panels out on Grafana's grid, and draws those whose components are on npm.
import * as grafana from "@grafana/data";
import { BigValue, PanelChrome, Table, TimeSeries } from "@grafana/ui";
import React from "react";
import { createRoot } from "react-dom/client";
import { lastValueFrom } from "rxjs";
import "uplot/dist/uPlot.min.css";
import { standardTransformers } from "./node_modules/@grafana/data/dist/esm/transformations/transformers.mjs";
import { framesOf } from "./answers.js";

const [COLUMN, ROW, GAP] = [66, 38, 8];
const theme = grafana.createTheme();
const common = { theme, timeZone: "utc", replaceVariables: (text) => text };
const LINE_DEFAULTS = { drawStyle: "line", lineWidth: 1, showPoints: "auto", pointSize: 5, axisPlacement: "auto" };

// The server's front end fills these two registries, so here they are filled with what is used.
const transformers = new Map(Object.values(standardTransformers).map((one) => [one.id, one]));
grafana.standardTransformersRegistry.setInit(() =>
  Array.from(transformers, ([id, one]) => {
    const { operator, defaultOptions } = one;
    return { id, name: id, transformation: Object.assign(async () => one, { operator, defaultOptions }) };
  }),
);

function registryFor({ defaults, overrides = [] }) {
  const { custom = {}, ...standard } = defaults;
  const ids = new Set([
    ...Object.keys(standard),
    ...Object.keys(custom).map((key) => `custom.${key}`),
    ...overrides.flatMap((override) => override.properties.map((property) => property.id)),
  ]);
  return new grafana.FieldConfigOptionsRegistry(() =>
    Array.from(ids, (id) => {
      const isCustom = id.startsWith("custom.");
      const shouldApply = (field) => isCustom || field.type !== "time";
      return { id, name: id, path: id.replace("custom.", ""), isCustom, shouldApply, process: (value) => value };
    }),
  );
}

async function prepared(panel) {
  const fieldConfig = { overrides: [], ...panel.fieldConfig };
  const defaults = (fieldConfig.defaults = { color: { mode: "palette-classic" }, ...fieldConfig.defaults });
  if (panel.type === "timeseries") defaults.custom = { ...LINE_DEFAULTS, ...defaults.custom };
  const steps = grafana.transformDataFrame(panel.transformations ?? [], panel.targets.flatMap(framesOf));
  const given = { data: await lastValueFrom(steps), fieldConfig, fieldConfigRegistry: registryFor(fieldConfig) };
  return { ...panel, fieldConfig, data: grafana.applyFieldOverrides({ ...common, ...given }) };
}

function Graph({ panel, ...size }) {
  const [from, to] = panel.span.map((ms) => grafana.dateTime(ms));
  const timeRange = { from, to, raw: { from, to } };
  const legend = { calcs: [], ...panel.options.legend };
  return <TimeSeries {...{ timeRange, legend, ...size }} frames={panel.data} options={panel.options} structureRev={0} timeZone="utc" />;
}

function Tiles({ panel, width, height }) {
  const { data, fieldConfig, options } = panel;
  const tiles = grafana.getFieldDisplayValues({ ...common, data, fieldConfig, reduceOptions: options.reduceOptions });
  const size = { width: width / 4, height: height / Math.ceil(tiles.length / 4) };
  return (
    <div style={{ display: "grid", gridTemplateColumns: "repeat(4, 1fr)" }}>
      {tiles.map(({ display }, at) => <BigValue key={at} {...options} {...size} theme={theme} value={display} />)}
    </div>
  );
}

const KINDS = {
  timeseries: Graph,
  stat: Tiles,
  table: ({ panel, ...size }) => <Table {...size} data={panel.data[0]} />,
};
const Missing = ({ panel }) => <p>{panel.data.length ? `The ${panel.type} is not on npm.` : "No data"}</p>;

function Panel({ panel }) {
  const { x, y, w, h } = panel.gridPos;
  const Body = (panel.data.length && KINDS[panel.type]) || Missing;
  return (
    <div style={{ gridColumn: `${x + 1} / span ${w}`, gridRow: `${y + 1} / span ${h}` }}>
      <PanelChrome title={panel.title} width={w * COLUMN - GAP} height={h * ROW - GAP}>
        {(width, height) => <Body {...{ panel, width, height }} />}
      </PanelChrome>
    </div>
  );
}

window.draw = async (board) => {
  const panels = await Promise.all(board.panels.map(prepared));
  createRoot(document.getElementById("board")).render(
    <grafana.ThemeContext.Provider value={theme}>
      <div style={{ display: "grid", gridAutoColumns: COLUMN, gridAutoRows: ROW }}>
        {panels.map((panel) => <Panel key={panel.id} panel={panel} />)}
      </div>
    </grafana.ThemeContext.Provider>,
  );
};
