"""Passes over the firmware's source that make it take less of a board's memory."""
