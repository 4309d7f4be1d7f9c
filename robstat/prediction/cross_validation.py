"""Cross-validation and holdout."""

from typing import Any

from robstat._parallel import parallel
from robstat._util import Data, Rng, Workers, check_count, check_flag, shared_docs
from robstat.prediction._folding import Folding
from robstat.prediction._learners import as_learner
from robstat.prediction._score import ErrorFunction, Score, Trim, with_warnings
from robstat.prediction._splits import fold_scheme, holdout_scheme
from robstat.prediction.result import PredictionError

__all__ = ["cross_validate", "holdout_error"]


@shared_docs
def cross_validate(
    model: Any,
    X: Data = None,
    y: Data = None,
    *,
    folds: Data = 5,
    groups: Data = None,
    repeats: int = 1,
    steps: int = 2,
    refit: bool = False,
    adjust: bool = False,
    trim: Trim = 0.0,
    error: ErrorFunction = "squared",
    rng: Rng = None,
    workers: Workers = 1,
    progress: bool = False,
) -> PredictionError:
    r"""Estimate the prediction error by cross-validation.

    One repeat gives a held-out error for each row. Its value is the mean of the smallest
    :math:`\lfloor n (1 - \text{trim}) \rfloor` of them, and the estimate averages the repeats.

    S, M, MM and tau fits are not refitted. Each training set gets weighted least squares with
    the weights of the full fit, and then `steps` rounds of reweighting at its scale. For
    leave-one-out past 3,000 rows those steps are linearised. Least squares is exact. Folds that
    train on under 45% of the rows, or only on earlier rows, are refitted: there the full fit's
    weights would give the test rows away.

    Errors are in the units of y, whatever the precision weights, so that fits with and without
    them can be compared.

    Parameters
    ----------
    $model
    $folds
    steps : int
        The reweighting steps of the fast path: 0, 1 or 2.
    refit : bool
        Whether to run the whole estimator on each training set, and to learn a formula's
        transforms from it.
    adjust : bool
        Whether to correct for training on fewer rows, as R's ``cv.glm`` does: add the apparent
        error, and subtract the mean error of the folds' models on all rows.
    $score
    $run

    $returns_error

    References
    ----------
    Khan, Van Aelst and Zamar (2010), *Computational Statistics & Data Analysis* 54, 3121–3130.

    Examples
    --------
    >>> fit = rs.fit_mm(*rs.datasets.load_xy("hbk"))
    >>> round(rs.cross_validate(fit, repeats=100, trim=0.15, rng=1).estimate, 2)
    0.31
    """
    score = Score.of(trim, error)
    learner = as_learner(model, X, y, check_flag("refit", refit), check_count("steps", steps, 0, 2))
    scheme = fold_scheme(folds, repeats, learner.data, rng, groups)
    with parallel(workers, progress):
        result, _ = Folding(
            learner.for_folds(scheme), scheme, score, check_flag("adjust", adjust)
        ).run()
    return with_warnings(result, learner.rejected)


@shared_docs
def holdout_error(
    model: Any,
    X: Data = None,
    y: Data = None,
    *,
    test_size: float = 0.25,
    repeats: int = 1,
    trim: Trim = 0.0,
    error: ErrorFunction = "squared",
    rng: Rng = None,
    workers: Workers = 1,
    progress: bool = False,
) -> PredictionError:
    r"""Estimate the prediction error on a random part of the rows that training leaves out.

    The estimate is the mean, over the repeats, of the trimmed mean of :math:`Q(y_i, \hat y_i)` in
    the test set. A fit takes the fast path of `cross_validate`. Since the model sees fewer rows,
    the estimate tends to be too high.

    Parameters
    ----------
    $model
    test_size : float or int
        The share of the rows to hold out, or their number.
    repeats : int
        How many random splits to average.
    $score
    $run

    $returns_error

    References
    ----------
    Hastie, Tibshirani and Friedman (2009), *The Elements of Statistical Learning*, chapter 7.

    Examples
    --------
    >>> fit = rs.fit_ls(*rs.datasets.load_xy("diabetes"))
    >>> round(rs.holdout_error(fit, repeats=200, rng=1).estimate, -3)
    3000.0
    """
    score, learner = Score.of(trim, error), as_learner(model, X, y)
    scheme = holdout_scheme(test_size, repeats, learner.data, rng)
    with parallel(workers, progress):
        result, _ = Folding(learner.for_folds(scheme), scheme, score).run()
    return with_warnings(result, learner.rejected)
