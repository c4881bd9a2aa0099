"""`fit` as users call it: its arguments, its findings in words, and its plots."""
