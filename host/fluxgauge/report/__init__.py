"""What people read: pages, plots and CSV files."""
