"""The jackknife, the bootstraps and their intervals. Import the names from `robstat`."""
