"""Loggers whose files are followed as they grow, in place of nodes."""
