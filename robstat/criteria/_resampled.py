"""Criteria from the m-out-of-n bootstrap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from robstat._input.dataset import Dataset
from robstat._kernels.specs import aligned_rows, padded_length
from robstat._parallel.workers import SERIAL, Team, checkpoint, spans
from robstat._util.docstrings import shared_docs
from robstat._util.options import check_count, check_memory, check_number
from robstat._util.seeds import draw_seed
from robstat._util.types import Floats, Rng
from robstat.criteria._reference import Reference, against
from robstat.plans import MOutOfN
from robstat.regression._solution import Solution
from robstat.regression.fit import RegressionFit
from robstat.regression.ls import least_squares
from robstat.resampling._fast import Draws, FastBootstrap
from robstat.resampling._samples import task_size

Penalty = float | Callable[[float], float] | None

_MOST_STORED_COUNTS = 2**21


@dataclass(frozen=True, eq=False)
class ResampledError:
    """The criterion on one set of resamples, for any submodel."""

    full: Reference
    draws: Draws
    batches: list[range]
    stored: list[Floats]  # The counts, drawn once for all models unless they take much memory.
    n: float
    penalty: float | None = None

    @classmethod
    def of(
        cls,
        data: Dataset,
        full: Reference,
        m: int | None = None,
        n_resamples: int = 200,
        rng: Rng = 0,
        team: Team = SERIAL,
    ) -> "ResampledError":
        """Check the user's options."""
        check_memory("n_resamples", check_count("n_resamples", n_resamples), 1)
        n = round(data.n)
        m = min(max(round(n ** (2 / 3)), 3 * full.p), n) if m is None else check_count("m", m, 1, n)
        draws = Draws(MOutOfN(m), data.n_rows, data.weights, draw_seed(rng))
        batches = spans(n_resamples, task_size(data.n_rows))
        stored = []
        if n_resamples * data.n_rows <= _MOST_STORED_COUNTS:
            counts = aligned_rows(n_resamples, padded_length(data.n_rows))
            edges = [batch.start for batch in batches] + [n_resamples]
            team.over_slices(lambda b: np.copyto(counts[b], draws(range(b.start, b.stop))), edges)
            stored = [counts]
        return cls(full, draws, batches, stored, data.n)

    def penalized(self, penalty: Penalty) -> "ResampledError":
        """The form that adds the fit's own loss and f(n) for each coefficient."""
        value = math.log(self.n) if penalty is None else penalty
        value = value(self.n) if callable(value) else value
        return replace(self, penalty=check_number("penalty", value, 0, math.inf, "[)"))

    def __call__(self, solution: Solution) -> float:
        """The criterion for one model."""
        submodel = self.full.submodel(solution)
        bootstrap, total = FastBootstrap.of(submodel), 0.0
        for counts in self.stored or map(self.draws, self.batches):
            checkpoint()
            total += 2 * bootstrap.total_loss(counts, submodel) / self.batches[-1].stop
        if self.penalty is not None:
            total += 2 * submodel.objective + self.penalty * submodel.design.p
        return float(self.full.scale * self.full.scale * total / self.n)


def _by_least_squares(fit: RegressionFit, full: RegressionFit | None) -> tuple[Solution, Reference]:
    solution, reference = against(fit, full)
    if solution.method != "LS":
        solution = least_squares(solution.design, SERIAL)
    return solution, reference


@shared_docs
def rpe(
    fit: RegressionFit,
    *,
    full: RegressionFit | None = None,
    m: int | None = None,
    n_resamples: int = 200,
    rng: Rng = 0,
) -> float:
    r"""Return the robust prediction error, by the m-out-of-n robust bootstrap.

    .. math:: \frac{\hat\sigma^2}{n} \operatorname{mean}_*
              \sum_i 2 \rho\left(\frac{y_i - x_i' \beta^*}{\hat\sigma}\right)

    The model is refitted as the M-estimate at the full model's scale. Each :math:`\beta^*` comes
    from `~robstat.robust_bootstrap` at that scale, in its linear form for a singular resample.

    Parameters
    ----------
    fit : RegressionFit
        A fit with a smooth loss, usually MM.
    $full
    $m_out_of_n

    Returns
    -------
    float
        Smaller is better.

    References
    ----------
    Salibián-Barrera and Van Aelst (2008), *Comput. Statistics & Data Analysis* 52, 5121–5135.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> round(rs.criteria.rpe(rs.fit_mm(X[:, :2], y), full=rs.fit_mm(X, y)))
    7
    """
    solution, reference = against(fit, full)
    criterion = ResampledError.of(solution.design.data, reference, m, n_resamples, rng)
    return criterion(solution)


@shared_docs
def prpe(
    fit: RegressionFit,
    *,
    full: RegressionFit | None = None,
    m: int | None = None,
    n_resamples: int = 200,
    rng: Rng = 0,
    penalty: Penalty = None,
) -> float:
    r"""Return the penalised robust prediction error, the default of `~robstat.select_model`.

    .. math:: \text{rpe} + \frac{\hat\sigma^2}{n} \left(\sum_i 2 \rho(t_i) + f(n) p\right)

    Parameters
    ----------
    fit : RegressionFit
        A fit with a smooth loss, usually MM.
    $full
    $m_out_of_n
    $penalty

    Returns
    -------
    float
        Smaller is better.

    References
    ----------
    Salibián-Barrera and Van Aelst (2008), *Comput. Statistics & Data Analysis* 52, 5121–5135.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> round(rs.criteria.prpe(rs.fit_mm(X[:, :2], y), full=rs.fit_mm(X, y)))
    14
    """
    solution, reference = against(fit, full)
    criterion = ResampledError.of(solution.design.data, reference, m, n_resamples, rng)
    return criterion.penalized(penalty)(solution)


@shared_docs
def pe(
    fit: RegressionFit,
    *,
    full: RegressionFit | None = None,
    m: int | None = None,
    n_resamples: int = 200,
    rng: Rng = 0,
) -> float:
    r"""Return the least squares twin of `rpe`.

    .. math:: \frac{1}{n} \operatorname{mean}_* \sum_i (y_i - x_i' \beta^*)^2

    Parameters
    ----------
    fit : RegressionFit
        A fit, usually by least squares.
    $full
    $m_out_of_n

    Returns
    -------
    float
        Smaller is better.

    References
    ----------
    Shao (1996), *Journal of the American Statistical Association* 91, 655–665.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> round(rs.criteria.pe(rs.fit_ls(X[:, :2], y), full=rs.fit_ls(X, y)))
    14
    """
    solution, reference = _by_least_squares(fit, full)
    criterion = ResampledError.of(solution.design.data, reference, m, n_resamples, rng)
    return criterion(solution)


@shared_docs
def ppe(
    fit: RegressionFit,
    *,
    full: RegressionFit | None = None,
    m: int | None = None,
    n_resamples: int = 200,
    rng: Rng = 0,
    penalty: Penalty = None,
) -> float:
    r"""Return the least squares twin of `prpe`.

    .. math:: \text{pe} + (\text{RSS} + f(n) p \hat\sigma^2) / n

    Parameters
    ----------
    fit : RegressionFit
        A fit, usually by least squares.
    $full
    $m_out_of_n
    $penalty

    Returns
    -------
    float
        Smaller is better.

    References
    ----------
    Shao (1996), *Journal of the American Statistical Association* 91, 655–665.

    Examples
    --------
    >>> X, y = rs.datasets.load_xy("stackloss")
    >>> round(rs.criteria.ppe(rs.fit_ls(X[:, :2], y), full=rs.fit_ls(X, y)))
    27
    """
    solution, reference = _by_least_squares(fit, full)
    criterion = ResampledError.of(solution.design.data, reference, m, n_resamples, rng)
    return criterion.penalized(penalty)(solution)
