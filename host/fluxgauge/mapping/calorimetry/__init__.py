"""Flux from the heating of a plate that carries thermocouples."""
