"""Flux from photographs of a diffuse target."""
