"""What the tests share: servers, sites, simulated campaigns and sample files."""
