"""The models of `fit`, on arrays."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from heatbath import fit
from support import DATASETS, UNJUDGED, Z_LIMIT


def test_the_lasso_is_the_commands():
    frame = pd.read_csv(DATASETS / "blobs.csv").drop(columns="kind")
    found = fit.lasso(
        frame.drop(columns="score"), frame["score"], batch="full", sweeps=2000, seed=4
    )
    flags = ["--response=score", "--ignore=kind", "--batch=full", "--sweeps=2000", "--seed=4"]
    command = [sys.executable, "-m", "heatbath", "fit", "lasso", DATASETS / "blobs.csv", *flags]
    table = pd.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
    assert found.converged and found.names == list(table["name"])
    ours = np.column_stack([found.mean, found.sd, found.quantiles, found.rhat, found.ess])
    np.testing.assert_allclose(ours, table.drop(columns="name"), rtol=1e-9)
    np.testing.assert_allclose(found.draws.mean(axis=(0, 1)), found.mean, rtol=1e-9)
    assert found.intercept == found.mean[found.names.index("intercept")]


def test_probit_finds_its_coefficients():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 1500)).T
    y = np.where(x @ [1.0, 0, -0.5] + 0.3 + rng.normal(size=1500) > 0, "yes", "no")
    found = pickle.loads(pickle.dumps(fit.probit(x, y, penalty=0.01, batch=500, sweeps=1000)))
    assert found.positive_class == "yes" and "probit" in repr(found)
    assert np.all(
        np.abs([*found.coefficients, found.intercept] - np.array([1, 0, -0.5, 0.3])) < 0.2
    )


@pytest.mark.filterwarnings(UNJUDGED)
@pytest.mark.parametrize("options", [{"collapsed": True}, {"time": 2}], ids=str)
def test_a_mixture_finds_its_clusters(options):
    rng, centers = np.random.default_rng(0), np.array([[0, 100], [30, 100], [0, 160]])
    classes = np.repeat([0, 1, 2], [150, 100, 50])
    found = fit.dpmm(centers[classes] + rng.normal(0, 2, (300, 2)), sweeps=300, **options)
    assert np.mean(found.assignments == classes) > 0.98
    np.testing.assert_allclose(found.centers[:3], centers, atol=1)
    np.testing.assert_allclose(found.covariances[0], 4 * np.eye(2), atol=2)
    assert "likeliest partition" in found.report()


@pytest.mark.filterwarnings(UNJUDGED)
def test_topics_come_from_counts_or_words():
    rng, vocabulary = np.random.default_rng(0), list("abcdef")
    counts = rng.poisson(8, (40, 6)) * np.kron(np.eye(2, dtype=int), np.ones((20, 3), int))
    counts[-1] = 0
    words = [np.repeat(vocabulary, row).tolist() for row in counts]
    for found in [
        fit.lda(counts, 2, vocabulary=vocabulary, sweeps=100),
        fit.lda(scipy.sparse.csc_array(counts), 2, vocabulary=vocabulary, sweeps=100, batch=10),
        fit.lda(pd.DataFrame(counts, columns=vocabulary), 2, sweeps=100),
        fit.lda(words, 2, sweeps=100),
    ]:
        first = found.mixtures[0].argmax()
        assert sorted(found.top_words(3)[first]) == list("abc")
        assert (
            found.mixtures[20:39, first].max() < 0.05 and found.mixtures[-1].tolist() == [0.5] * 2
        )
        assert found.perplexity == pytest.approx(3, abs=0.2)
        np.testing.assert_allclose(found.topics.sum(axis=1), 1)


def test_a_gaussian_field_has_its_mean_and_covariance():
    precision, mean = np.array([[2.0, -1, 0], [-1, 3, 1], [0, 1, 1]]), np.array([5.0, 0, -2])
    for matrix in (precision, scipy.sparse.csr_array(np.tril(precision))):
        found = fit.gaussian(matrix, mean, sweeps=15_000)
        assert np.all(np.abs(found.mean - mean) < Z_LIMIT * found.sd / np.sqrt(found.ess))
        covariance = np.cov(found.draws.reshape(-1, 3).T)
        np.testing.assert_allclose(covariance, np.linalg.inv(precision), atol=0.08)
