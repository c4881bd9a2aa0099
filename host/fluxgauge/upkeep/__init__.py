"""Looking after a site: its state, backups, and the size and place of its store."""
