"""Estimates of prediction error. Import the public names from `robstat`."""

from robstat.prediction._folding import Folding
from robstat.prediction._glm_learner import GLMLearner, share_rejected_by_glm
from robstat.prediction._learner import FitWithLearner, Learner, Predictor
from robstat.prediction._learners import fit_learner
from robstat.prediction._score import ErrorFunction, Score, share_rejected_by, trim_to_cover
from robstat.prediction._splits import Scheme, fold_scheme, holdout_scheme
from robstat.prediction.bootstrap_error import BootstrapScoring
from robstat.prediction.comparison import ModelComparison
from robstat.prediction.result import PredictionError
