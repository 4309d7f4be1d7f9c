"""Location, scale and correlation. Import the public names from `robstat`."""
