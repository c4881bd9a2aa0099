"""Logger files, turned into tables in SI units."""
