// Grafana imports this CommonJS package's default export, which esbuild would hand over wrapped.
export { Scrollbars as default } from "./node_modules/react-custom-scrollbars-2/lib/index.js";
