"""A module for each format of logger file. `registry` lists them."""
