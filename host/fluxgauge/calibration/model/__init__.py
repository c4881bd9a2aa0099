"""The regression: its terms, its coefficients, its errors and what they say of the campaign."""
