"""The regression estimators and their inference. Import the public names from `robstat`."""
