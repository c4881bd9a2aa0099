"""Simulated gauges under generated or measured weather, and the demo that is played with them."""
