"""Test runs and events: marking them, and what was measured in each."""
