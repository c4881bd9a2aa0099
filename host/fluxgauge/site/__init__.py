"""What a site is: its file, its secrets and its revisions."""
