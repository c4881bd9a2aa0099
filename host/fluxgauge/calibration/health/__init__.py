"""Checks of each sensor's health. `fit`, `correct` and every stored result share them."""
