"""Setting up and checking the servers of a plant."""
