"""Choosing predictors. Import the public names from `robstat`."""
