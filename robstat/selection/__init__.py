"""Choosing predictors. Import the public names from `robstat`."""

from robstat.selection.learning_curve import LearningCurve
from robstat.selection.paths import RegularizationPath
from robstat.selection.subsets import Selection, select_model
