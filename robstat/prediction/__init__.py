"""Estimates of prediction error. Import the public names from `robstat`."""
