"""`fluxgauge map`."""
