"""The series that follow from the records, for dashboards."""
