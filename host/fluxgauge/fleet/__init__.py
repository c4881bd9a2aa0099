"""A site: its file and keys, the bridge, and the calibrations of its gauges."""
