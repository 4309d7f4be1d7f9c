"""The working design, on which every estimator runs."""
