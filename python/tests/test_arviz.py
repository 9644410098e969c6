"""`to_arviz`, on whichever ArviZ is installed."""

import arviz
import numpy as np
import pytest

import heatbath
from support import UNJUDGED, given, grid, marginal, small_model


@pytest.mark.parametrize("sampler", ["auto", "chromatic"])
def test_named_variables_keep_their_names(sampler):
    model, weights = small_model(names=list("abcde"))
    data = heatbath.sample(model, {"b": 1}, sampler=sampler).to_arviz()
    assert list(data.posterior.data_vars) == list("acde")
    assert list(arviz.summary(data).index) == list("acde")
    assert float(arviz.rhat(data)["d"]) < 1.02
    expected = marginal(given(weights, {1: 1}), 0)[1]
    assert float(data.posterior["a"].mean()) == pytest.approx(expected, abs=0.04)


def test_other_variables_are_one_array():
    for names, labels in [(None, [0, 2, 3, 4]), (["draw", *"bcde"], ["draw", *"cde"])]:
        posterior = heatbath.sample(small_model(names=names)[0], {1: 1})
        state = posterior.to_arviz().posterior["state"]
        assert state.dims == ("chain", "draw", "variable")
        assert state["variable"].values.tolist() == labels
        assert np.array_equal(state, posterior.draws[:, :, [0, 2, 3, 4]])


@pytest.mark.filterwarnings(UNJUDGED)
def test_a_large_model_has_its_log_weights():
    posterior = heatbath.sample(grid(100), sampler="chromatic", sweeps=300, chains=4)
    data = posterior.to_arviz()
    assert posterior.draws is None and data.posterior["log_weight"].shape == (4, 300)
    assert float(arviz.rhat(data)["log_weight"]) == pytest.approx(
        posterior.summary["log_weight"]["rhat"], abs=1e-3
    )


def test_a_fit_has_its_parameters():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 2))
    found = heatbath.fit.lasso(x, x[:, 0] + rng.normal(size=50), batch="full", sweeps=1000)
    data = found.to_arviz()
    assert list(data.posterior.data_vars) == found.names and data.sample_stats["lp"].shape == (
        4,
        1000,
    )
    assert float(arviz.rhat(data)["x0"]) == pytest.approx(found.rhat[0], abs=1e-3)
    field = heatbath.fit.gaussian(np.eye(3), sweeps=1000).to_arviz()
    assert field.posterior["value"].shape == (4, 1000, 3)
