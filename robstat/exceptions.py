"""The warnings that mark a result as usable but doubtful."""

__all__ = [
    "ConvergenceWarning",
    "ExactFitWarning",
    "FewRowsWarning",
    "InputWarning",
    "ResamplingWarning",
    "RobstatWarning",
    "TrimWarning",
]


class RobstatWarning(UserWarning):
    """The base of every warning that robstat raises."""


class ConvergenceWarning(RobstatWarning):
    """An iteration reached its limit; the result is the last iterate."""


class ExactFitWarning(RobstatWarning):
    """So many rows lie exactly on the fit that its scale is 0."""


class FewRowsWarning(RobstatWarning):
    """A coefficient rests on too few rows for its standard error to be trusted."""


class InputWarning(RobstatWarning):
    """The data can be used, but probably does not mean what was intended."""


class ResamplingWarning(RobstatWarning):
    """Some resamples failed or were singular, or there are too few for the request."""


class TrimWarning(RobstatWarning):
    """A prediction error includes rows that the robust fit treats as outliers."""
