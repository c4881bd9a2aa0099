"""The chips. Page numbers are those of the datasheets named in `docs/hardware.md`."""
