"""The files of particular loggers and their programs."""
