"""The dashboards and alert rules as code. `python -m grafana_code` writes their JSON."""
