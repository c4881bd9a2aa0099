"""Changing what a node runs: its firmware, sampling and calibration."""
