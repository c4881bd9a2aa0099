"""From a series as it was logged to the means that are fitted."""
