"""Least squares and the statistics around it. Nothing here knows of gauges."""
