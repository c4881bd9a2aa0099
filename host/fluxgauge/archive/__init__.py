"""Work on stored series: fits, drift, imports, exports and status."""
