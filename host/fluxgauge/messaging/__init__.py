"""Talking to the broker, and to nodes through it."""
