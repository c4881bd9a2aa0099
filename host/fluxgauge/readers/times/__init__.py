"""The time of a table's rows, however it is written."""
