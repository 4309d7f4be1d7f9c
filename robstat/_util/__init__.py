"""Options, seeds, optional imports, docstrings and tables."""
