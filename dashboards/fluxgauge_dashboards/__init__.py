"""Data only: the JSON that `grafana_code` makes, and the templates of a plant's files."""
