"""Keeping calibrations right with stored records: refits, drift and recomputing."""
