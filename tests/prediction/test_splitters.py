import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from sklearn import model_selection as ms
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import robstat as rs
from surveys import survey

D = survey()
X, SITES = D[["x", "z"]], np.array([f"site {k}" for k in np.arange(60) // 4])


class BySite(ms.GroupKFold):
    pass


class LastSites:
    def split(self, X, y=None, groups=None):
        late = np.isin(groups, ["site 13", "site 2"])
        yield np.flatnonzero(~late), np.flatnonzero(late)

    def get_n_splits(self, *arguments, **keywords):
        return 1


def by_scikit_learn(folds, groups=None, data=D):
    pairs = folds if isinstance(folds, list) else folds.split(data, groups=groups)
    errors = [
        LinearRegression()
        .fit(data[X.columns].iloc[train], data.y.iloc[train])
        .predict(data[X.columns].iloc[test])
        - data.y.iloc[test]
        for train, test in pairs
    ]
    return pytest.approx(np.mean(np.concatenate(errors) ** 2))


@pytest.mark.parametrize(
    "splitter", [ms.GroupKFold(4), BySite(4), ms.LeaveOneGroupOut(), LastSites()]
)
def test_groups_reach_the_splitter(splitter):
    expected = by_scikit_learn(splitter, SITES)
    for model in [(rs.fit_ls(X, D.y),), (LinearRegression(), X, D.y)]:
        assert rs.cross_validate(*model, folds=splitter, groups=SITES).estimate == expected
    both = {"ours": rs.fit_ls(X, D.y), "theirs": LinearRegression()}
    for error in rs.compare_models(both, X, D.y, folds=splitter, groups=SITES).errors.values():
        assert error.estimate == expected


def test_clusters_are_the_default_groups():
    plain, clustered = rs.fit_ls(X, D.y), rs.fit_ls(X, D.y, clusters=SITES)
    for folds in (3, "loo", BySite(3)):
        found = rs.cross_validate(clustered, folds=folds, rng=0).estimate
        assert found == rs.cross_validate(plain, folds=folds, groups=SITES, rng=0).estimate
    assert rs.cross_validate(clustered, folds="loo").estimate == by_scikit_learn(
        ms.LeaveOneGroupOut(), SITES
    )
    assert rs.cross_validate(clustered, folds=ms.KFold(3)).estimate == by_scikit_learn(ms.KFold(3))


def test_selection_takes_groups():
    options = {"folds": "loo", "groups": SITES, "trim": 0.2}
    chosen = rs.select_model(X, D.y, criterion="cv", options=options)
    assert chosen.score == pytest.approx(rs.cross_validate(chosen.fit, **options).estimate)


@pytest.mark.parametrize("hole", [3, 59])
def test_given_splits_count_the_users_rows(hole):
    data = D.assign(x=D.x.mask(D.index == hole))
    fit, splitter = rs.fit_ls("y ~ x + z", data, nan_policy="omit"), ms.PredefinedSplit(D.k)
    complete = data.dropna()
    expected = by_scikit_learn(ms.PredefinedSplit(complete.k), data=complete)
    masks = [(D.k != k, D.k == k) for k in range(1, 5)]
    own = list(ms.PredefinedSplit(complete.k).split())
    for folds in (splitter, list(splitter.split()), splitter.split(), masks):
        assert rs.cross_validate(fit, folds=folds).estimate == expected
    with pytest.warns(rs.InputWarning, match="exactly the 59 rows"):
        assert rs.cross_validate(fit, folds=own).estimate == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": [(np.r_[:40, 0], np.r_[40:60])]}, "repeats a row"),
        ({"folds": [(np.r_[:40], np.r_[39:60])]}, "overlaps"),
        ({"folds": [(np.r_[:40], np.r_[40:61])]}, "row 60"),
        ({"folds": ms.KFold(3), "groups": SITES}, "GroupKFold"),
        ({"folds": D.k, "groups": SITES}, "no meaning"),
        ({"groups": SITES[1:]}, "59 labels"),
        ({"groups": np.ones(60)}, "two different"),
        ({"groups": D.h}, "With 2 groups"),
        ({"folds": [((D.k > 1)[::-1], (D.k == 1)[::-1])]}, "indexes"),
        ({"groups": "g"}, r"data\['g'\]"),
    ],
)
def test_bad_folds(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rs.cross_validate(rs.fit_ls(X, D.y), **options)


@pytest.mark.parametrize("splitter", [ms.TimeSeriesSplit(4), ms.TimeSeriesSplit(3, test_size=5)])
def test_a_forecast_does_not_see_the_future(splitter):
    t = np.arange(100.0)
    y = 0.3 * abs(t - 25) + 0.3 * np.random.default_rng(0).normal(size=100)
    errors = [
        y[test] - rs.fit_mm(t[train], y[train]).predict(t[test])
        for train, test in splitter.split(t)
    ]
    found = rs.cross_validate(rs.fit_mm(t, y), folds=splitter, trim=0.25)
    assert found.estimate == pytest.approx(
        rs.upper_trimmed_mean(np.concatenate(errors) ** 2, trim=0.25)
    )
    assert "refits" in found.method


def test_only_small_training_sets_are_refitted():
    fit = rs.fit_mm(X[:59], D.y[:59])
    assert "fast" in rs.cross_validate(fit, folds=2, trim=0.2, rng=0).method
    assert "refits" in rs.holdout_error(fit, test_size=0.8, trim=0.2, rng=0).method


@pytest.mark.parametrize("term", ["bs(x, df=8{})", "I(abs(x - x.median())) + C(z > z.mean())"])
def test_a_refit_learns_the_transforms_from_its_training_rows(term):
    labels, formula = np.arange(60) % 3, "y ~ " + term.format(", extrapolation='extend'")
    errors = [
        D.y[labels == k] - rs.fit_ls(formula, D[labels != k]).predict(D[labels == k])
        for k in range(3)
    ]
    found = rs.cross_validate(rs.fit_ls("y ~ " + term.format(""), D), folds=labels, refit=True)
    assert found.estimate == pytest.approx(np.mean(np.square(errors)))


def test_workers_see_the_callers_settings_and_leave_the_filters_alone(threads_for_small_jobs):
    by_name = make_column_transformer(("passthrough", ["x"]))
    model, before = (
        make_pipeline(StandardScaler(), by_name, LinearRegression()),
        warnings.filters[:],
    )
    with ThreadPoolExecutor(2) as pool, sklearn.config_context(transform_output="pandas"):
        for workers in (2, pool):
            found = rs.cross_validate(model, X, D.y, repeats=4, rng=0, workers=workers)
            assert found.estimate == rs.cross_validate(model, X, D.y, repeats=4, rng=0).estimate
            with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
                rs.bootstrap(np.r_[0.0, 1], lambda x: 1 / x.sum(), rng=0, workers=workers)
    assert warnings.filters == before


def test_a_new_series_of_labels_beside_shuffled_rows_gets_a_warning():
    fit = rs.fit_ls("y ~ x + z", D.sample(frac=1, random_state=0))
    with pytest.warns(rs.InputWarning, match="matched to it by index"):
        assert rs.cross_validate(fit, folds=D.k).estimate == by_scikit_learn(
            ms.PredefinedSplit(D.k)
        )


def test_a_term_that_cannot_be_relearnt_gets_a_warning():
    fit = rs.fit_ls("y ~ g.map(y.groupby(g).mean())", D)
    with pytest.warns(rs.ResamplingWarning, match="keeps what it learnt"):
        rs.cross_validate(fit, folds=D.g, refit=True)
