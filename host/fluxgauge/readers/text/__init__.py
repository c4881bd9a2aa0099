"""What text formats share: encodings, delimiters, headers and rows."""
