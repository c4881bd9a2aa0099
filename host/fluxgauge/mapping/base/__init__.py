"""What every method shares: the target, its grid, and the map that results."""
