"""Where series are kept. `docs/store.md` gives the schema."""
