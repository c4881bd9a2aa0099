"""Where series are kept. `docs/formats.md` gives the schema."""
