"""What the functions of `heatbath.fit` return."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from ._arrays import Floats, Integers
from ._results import ChainResult, are_arviz_names, inference_data


class Fit(ChainResult):
    """The posterior of a model's parameters. Each array has an entry for each of the `names`.

    Past 1,000 parameters, only those in `traced` have draws and diagnostics, and the others'
    quantiles are those of a normal distribution.
    """

    names: list[str]
    mean: Floats
    sd: Floats
    quantiles: Floats
    """Those at 2.5%, 50% and 97.5%, in a row for each parameter."""
    rhat: Floats
    ess: Floats
    """The effective number of draws for the mean."""
    traced: Integers
    draws: Floats
    """By chain, draw and traced parameter: up to 16,384 a chain, from after burn-in."""
    log_weights: Floats
    """By chain and draw."""

    def __init__(self, record: dict[str, Any]) -> None:
        super().__init__({key: record[key] for key in ("summary", "report")})
        self.names, self.traced = record["names"], record["traced"].astype(np.int64)
        figures = record["figures"].reshape(len(self.names), -1)
        self.mean, self.sd, self.quantiles = figures[:, 0], figures[:, 1], figures[:, 2:5]
        self.rhat, self.ess = figures[:, 5], figures[:, 6]
        shape = (-1, 1 + len(self.traced), len(self.summary["chains"]))
        by_chain = record["draws"].reshape(shape).transpose(2, 0, 1)
        self.log_weights, self.draws = by_chain[:, :, 0], by_chain[:, :, 1:]

    def _judged(self) -> Self:
        self._warn_unless_converged()
        return self

    def to_arviz(self) -> Any:
        """The `draws`, for ArviZ 0.23 or 1.x."""
        names = [self.names[index] for index in self.traced]
        if are_arviz_names(names) and not names[0].isdigit():
            by_name = {name: self.draws[:, :, at] for at, name in enumerate(names)}
            return inference_data(by_name, {}, self.log_weights)
        axes = {"value": ("parameter", names)}
        return inference_data({"value": self.draws}, axes, self.log_weights)

    def __repr__(self) -> str:
        return (
            f"<heatbath.fit.{type(self).__name__}: {self.summary['sampler']}, "
            f"{len(self.names):,} parameters; {self.verdict}>"
        )


class Regression(Fit):
    """The coefficients come first among its parameters, and then the intercept."""

    coefficients: Floats
    """Their posterior means."""
    intercept: float
    positive_class: Hashable | None
    """For `probit`, the value that it predicts."""

    def __init__(self, record: dict[str, Any], predictors: int, positive_class: Hashable) -> None:
        super().__init__(record)
        self.coefficients, self.intercept = self.mean[:predictors], float(self.mean[predictors])
        self.positive_class = positive_class


class Mixture(Fit):
    """With the likeliest partition that any chain visited. Its largest cluster is number 0."""

    assignments: Integers
    """The cluster of each point."""
    centers: Floats
    """The posterior mean of each cluster's center."""
    covariances: Floats
    """And of its covariance matrix."""

    def __init__(self, record: dict[str, Any], dimensions: int) -> None:
        super().__init__(record)
        self.assignments = record["assignments"].astype(np.int64)
        self.centers = record["centers"].reshape(-1, dimensions)
        self.covariances = record["covariances"].reshape(-1, dimensions, dimensions)


class Topics(Fit):
    """With the last state of the likeliest chain."""

    vocabulary: list[str]
    topics: Floats
    """The probability of each word, in a row for each topic."""
    mixtures: Floats
    """The share of each topic, in a row for each document."""
    perplexity: float | None
    """Per held-out token."""

    def __init__(self, record: dict[str, Any], vocabulary: list[str], topics: int) -> None:
        super().__init__(record)
        self.vocabulary, self.perplexity = vocabulary, self.summary["perplexity"]
        self.topics = record["topics"].reshape(topics, -1)
        self.mixtures = record["mixtures"].reshape(-1, topics)

    def top_words(self, count: int = 10) -> list[list[str]]:
        """The likeliest words of each topic."""
        ranked = np.argsort(-self.topics, axis=1, kind="stable")[:, :count]
        return [[self.vocabulary[word] for word in row] for row in ranked]
