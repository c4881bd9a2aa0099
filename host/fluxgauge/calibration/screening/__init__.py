"""Chooses the rows on which gauge and reference can be compared, and says why others cannot."""
