"""The user's data in, one checked `Dataset` out."""
