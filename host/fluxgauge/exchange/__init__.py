"""Records into the store and out of it: logger files, imports and exports."""
