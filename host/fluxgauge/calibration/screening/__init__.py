"""The rules that choose the minutes in which gauge and reference can be compared.

Each `flag_` function takes series and limits, and returns a mask that is true for the rows to leave
out. `stage.screen` applies them in order. Every rule is empirical, and the trials in
`docs/science.md` set its limits.
"""
