"""A beam shape fitted to a few gauges."""
