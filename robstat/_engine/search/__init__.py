"""The search for the global minimum of a high-breakdown objective."""
