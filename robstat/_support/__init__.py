"""Private plumbing: input, the working design, seeds, workers and reports."""
