"""Fitting and applying Eq. 9. Pure functions on tables: no files, sockets or clocks."""
