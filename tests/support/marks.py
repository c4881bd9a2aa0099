"""Shares a test's cases between `make test` and `make soak`."""

import pytest


def soak(*values, **more):
    """A case that only `make soak` runs."""
    return pytest.param(*values, marks=pytest.mark.slow, **more)


def only(quick, cases):
    """All the cases, of which `make test` runs those in `quick`."""
    return [case if case in quick else soak(case) for case in cases]
