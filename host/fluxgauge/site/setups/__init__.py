"""The history of a site's set-up: which gauge was where, with which constant, and since when."""
