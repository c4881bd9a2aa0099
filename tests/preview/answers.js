// Turns InfluxDB's series into data frames, in place of the Grafana server.
import { createDataFrame } from "@grafana/data";

function field(name, values, shownAs = name, labels = undefined) {
  const type = values.some((value) => typeof value === "string") ? "string" : "number";
  return { name, type, values, labels, config: { displayNameFromDS: shownAs } };
}

const times = (rows) => ({ name: "Time", type: "time", values: rows.map((row) => row[0]) });

function asTable({ refId, series }) {
  const tags = Object.keys(series[0].tags ?? {});
  const names = [...tags, ...series[0].columns.slice(1)];
  const rows = series.flatMap((one) =>
    one.values.map(([time, ...cells]) => [time, ...tags.map((tag) => one.tags[tag]), ...cells]),
  );
  const fields = names.map((name, at) => field(name, rows.map((row) => row[at + 1])));
  return [createDataFrame({ refId, fields: [times(rows), ...fields] })];
}

function asLines({ refId, alias, series }) {
  const frames = [];
  for (const { columns, values, tags } of series) {
    for (let at = 1; at < columns.length; at++) {
      const name = alias.replace("$col", columns[at]).replace(/\$tag_(\w+)/, (_, tag) => tags[tag]);
      const line = field("Value", values.map((row) => row[at]), name, tags);
      frames.push(createDataFrame({ refId, name, fields: [times(values), line] }));
    }
  }
  return frames;
}

export function framesOf(target) {
  if (!target.series.length) return [];
  return target.resultFormat === "table" ? asTable(target) : asLines(target);
}
