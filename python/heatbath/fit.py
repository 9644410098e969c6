"""Bayesian models of data, fitted by mini-batch Gibbs sampling as in `heatbath fit`.

Each function takes `batch`, the local updates between global ones: a number, "full", a fraction
such as "1/4", or "auto", which spends at least two seconds on tuning it. These are as in
`heatbath.sample`: `sweeps`, `burn_in`, `time`, `mcse`, `chains`, `seed`, `threads`, `placement` and
`progress`. Data may be arrays, lists or pandas frames.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import (
    Floats,
    finite,
    finite_reals,
    flag,
    indices,
    positive,
    require_all,
    require_shape,
    whole,
)
from ._corpus import word_counts
from ._errors import InputError
from ._fitted import Fit, Mixture, Regression, Topics
from ._labels import listing
from ._matrices import symmetric
from ._progress import Watcher
from ._settings import ChainOptions, Settings, checked

__all__ = ["Fit", "Mixture", "Regression", "Topics", "dpmm", "gaussian", "lasso", "lda", "probit"]

for _result in (Fit, Mixture, Regression, Topics):
    _result.__module__ = __name__

# Squares of larger numbers, summed over the rows, could overflow.
_LARGEST = 1e100


def lasso(
    x: ArrayLike,
    y: ArrayLike,
    *,
    penalty: float | None = None,
    batch: int | str = "auto",
    **options: Unpack[ChainOptions],
) -> Regression:
    """Linear regression with a Laplace prior (Park and Casella, 2008).

    `x` has a row for each observation. `penalty` is λ, for predictors that are centered and scaled
    to unit length, and by default is sampled. Coefficients are in the data's own units.
    """
    predictors, response = _columns("x", x), _data("y", y)
    require_shape("y", response, len(predictors[0][1]))
    with Watcher(options.get("progress")) as watcher:
        terms = _terms("lasso()", batch, options, watcher)
        record = _core.lasso(predictors, ("y", response), _penalty(penalty), terms)
    return Regression(record, len(predictors), None)._judged()


def probit(
    x: ArrayLike,
    y: ArrayLike,
    *,
    penalty: float | None = None,
    batch: int | str = "auto",
    **options: Unpack[ChainOptions],
) -> Regression:
    """As `lasso`, for a response with two values. It predicts the greater, `positive_class`."""
    predictors, response = _columns("x", x), np.asarray(y)
    require_shape("y", response, len(predictors[0][1]))
    is_given = [value is not None and value == value for value in response.tolist()]
    require_all("y", response, is_given, "a class")
    classes = np.unique(response).tolist()
    if len(classes) != 2:
        raise InputError(f"y must have two values, and has {len(classes)}: {listing(classes)}")
    signs = np.where(response == classes[1], 1.0, -1.0)
    with Watcher(options.get("progress")) as watcher:
        terms = _terms("probit()", batch, options, watcher)
        record = _core.probit(predictors, signs, _penalty(penalty), terms)
    return Regression(record, len(predictors), classes[1])._judged()


def dpmm(
    x: ArrayLike,
    *,
    alpha: float = 1.0,
    collapsed: bool = False,
    batch: int | str | None = None,
    **options: Unpack[ChainOptions],
) -> Mixture:
    """A Dirichlet-process mixture of Gaussians, on points that are the rows of `x`.

    A greater concentration `alpha` favors more clusters. `collapsed` integrates the clusters'
    parameters out, in place of mini-batches.
    """
    coordinates = _columns("x", x)
    if flag("collapsed", collapsed) and batch is not None:
        raise InputError("the collapsed sampler has no batch")
    usual = "full" if collapsed else "auto"
    with Watcher(options.get("progress")) as watcher:
        terms = _terms("dpmm()", usual if batch is None else batch, options, watcher)
        record = _core.dpmm(coordinates, positive("alpha", alpha), bool(collapsed), terms)
    return Mixture(record, len(coordinates))._judged()


def lda(
    corpus: object,
    topics: int,
    *,
    alpha: float = 0.1,
    eta: float = 0.01,
    holdout: float = 0.1,
    vocabulary: Sequence[str] | None = None,
    batch: int | str | None = None,
    **options: Unpack[ChainOptions],
) -> Topics:
    """Latent Dirichlet allocation.

    `corpus` is a dense or SciPy sparse matrix of counts, with a row for each document and a column
    for each word of `vocabulary`. Or it is a list of documents, each a list of words. `alpha` and
    `eta` are the Dirichlet priors on a document's topics and on a topic's words. The share
    `holdout` of the tokens measures the perplexity.

    By default one collapsed chain makes 500 sweeps of burn-in and 500 more. A `batch` selects the
    mini-batch sampler.
    """
    counts, words = word_counts(corpus, vocabulary)
    topics = whole("topics", topics, 1, _core.MAX_TOPICS)
    model = (topics, positive("alpha", alpha), positive("eta", eta), batch is None)
    with Watcher(options.get("progress")) as watcher:
        terms = _terms("lda()", "full" if batch is None else batch, options, watcher)
        record = _core.lda(counts, words, model, finite("holdout", holdout), terms)
    return Topics(record, words, topics)._judged()


def gaussian(
    precision: object, mean: ArrayLike | None = None, **options: Unpack[ChainOptions]
) -> Fit:
    """A Gaussian Markov random field, sampled color by color. It takes no `batch`.

    `precision` is a dense or SciPy sparse matrix that is positive definite. One triangle of it will
    do. `mean` is zero by default.
    """
    diagonal, edges, values = symmetric("precision", precision)
    if not len(diagonal):
        raise InputError("precision is empty")
    require_all("the diagonal of precision", diagonal, diagonal > 0, "positive")
    center = np.zeros(len(diagonal)) if mean is None else _data("mean", mean)
    require_shape("mean", center, len(diagonal))
    own = np.arange(len(diagonal))
    rows, columns = (indices(np.concatenate([own, ends])) for ends in (edges[:, 1], edges[:, 0]))
    entries = _data("the entries of precision", np.concatenate([diagonal, values]))
    with Watcher(options.get("progress")) as watcher:
        terms = _terms("gaussian()", "full", options, watcher)
        record = _core.gaussian(rows, columns, entries, center, terms)
    return Fit(record)._judged()


def _terms(
    call: str, batch: int | str, options: Mapping[str, Any], watcher: Watcher
) -> tuple[Settings, str, Watcher]:
    size = batch if isinstance(batch, str) else str(whole("batch", batch, 1, 2**32 - 1))
    return checked(call, options, ChainOptions.__annotations__), size, watcher


def _penalty(penalty: float | None) -> float | None:
    return None if penalty is None else positive("penalty", penalty)


def _data(name: str, values: object) -> Floats:
    array = finite_reals(name, values)
    require_all(name, array, np.abs(array) <= _LARGEST, f"within ±{_LARGEST:g}")
    return array


def _columns(name: str, table: object) -> list[tuple[str, Floats]]:
    array = _data(name, table)
    if array.ndim == 1:
        array = array[:, None]
    require_shape(name, array, "rows", "columns")
    if not array.size:
        raise InputError(f"{name} is empty: it has the shape {array.shape}")
    names = getattr(table, "columns", [f"x{column}" for column in range(array.shape[1])])
    return [(str(own), np.ascontiguousarray(array[:, at])) for at, own in enumerate(names)]
