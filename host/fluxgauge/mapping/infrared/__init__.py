"""Flux from an infrared film of a thin screen."""
