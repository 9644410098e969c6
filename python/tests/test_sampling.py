"""`sample` and `map`, held to enumeration."""

import html
import pickle

import numpy as np
import pytest

import heatbath
from support import UNJUDGED, Z_LIMIT, given, grid, joint_error, marginal, small_model


def named_model():
    return small_model(names=list("abcde"), states={"b": ["low", "mid", "high"]})


def test_a_small_model_is_solved():
    model, weights = named_model()
    posterior = heatbath.sample(model, evidence={"b": "high"}, pairs=[("d", "a")], time=2.0, seed=1)
    weights = given(weights, {1: 2})
    assert posterior.exact and posterior.converged is True and posterior.log_z_error == 0
    assert posterior.log_z == pytest.approx(np.log(weights.sum()))
    for index, name in enumerate("abcde"):
        expected = marginal(weights, index)
        np.testing.assert_allclose(posterior.marginal(name), expected)
        np.testing.assert_allclose(posterior.marginals[index], [*expected, 0, 0][:4])
    np.testing.assert_allclose(posterior.pair("d", "a"), marginal(weights, 3, 0))
    np.testing.assert_allclose(posterior.pair("a", "d"), marginal(weights, 0, 3))
    assert posterior.to_dict()["b"] == {"low": 0, "mid": 0, "high": 1}
    assert "5 variables" in repr(posterior) and "exact" in repr(posterior)


@pytest.mark.parametrize(
    "evidence",
    [
        {"b": "mid", "e": 1},
        {1: 1, 4: True, "a": None, "c": np.nan},
        {np.int64(1): "MID", "e": 1.0},
        {"b": np.uint8(1), "4": "true"},
        [-1, 1, -1, -1, 1],
    ],
)
def test_evidence_goes_by_name_or_number(evidence):
    model, weights = named_model()
    expected = marginal(given(weights, {1: 1, 4: 1}), 0)
    np.testing.assert_allclose(heatbath.sample(model, evidence).marginal("a"), expected)


def test_where_states_are_named_by_numbers_a_number_is_a_name():
    model = heatbath.Model([3], ["x"], {"x": ["1", "2", "3"]})
    assert heatbath.sample(model, {"x": 1}).marginal("x").tolist() == [1, 0, 0]
    with pytest.raises(heatbath.UnknownNameError, match="its states are '1', '2', '3'"):
        heatbath.sample(model, {"x": 0})


def test_soft_evidence_is_a_likelihood_that_beta_leaves_alone():
    model, weights = named_model()
    weights = weights**0.5 * np.reshape([0.2, 0, 0.7], (3, 1, 1, 1))
    for likelihood in ([0.2, 0, 0.7], {"high": 0.7, "low": 0.2, "mid": 0}):
        posterior = heatbath.sample(model, soft_evidence={"b": likelihood}, beta=0.5)
        np.testing.assert_allclose(posterior.marginal("d"), marginal(weights, 3))
        assert posterior.log_z == pytest.approx(np.log(weights.sum()))
    assert model.factor_count == 11


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampler": "chromatic"},
        {"sampler": "splash", "splash_size": 2, "growth": "breadth_first"},
        {"rungs": 3},
        {"sampler": "chromatic", "start": [0, 0, 0, 0, 0], "placement": "compact"},
    ],
    ids=str,
)
def test_draws_have_the_joint_distribution(options):
    model, weights = small_model()
    posterior = heatbath.sample(model, {2: 1}, sweeps=20_000, chains=4, thin=2, **options)
    assert posterior.draws.shape == (4, 10_000, 5) and posterior.draws.dtype == np.int8
    assert joint_error(posterior.draws, given(weights, {2: 1})) < Z_LIMIT
    assert joint_error(posterior.draws, given(weights**1.2, {2: 1})) > Z_LIMIT


def test_estimates_lie_within_their_errors():
    model, weights = small_model()
    posterior = heatbath.sample(model, sampler="chromatic", sweeps=8000, pairs="edges", log_z=True)
    assert posterior.converged and not posterior.exact
    assert abs(posterior.log_z - np.log(weights.sum())) < Z_LIMIT * posterior.log_z_error < 0.2
    for variable in range(5):
        error = np.abs(posterior.marginal(variable) - marginal(weights, variable))
        assert np.all(error < Z_LIMIT * posterior.standard_error(variable))
    assert len(posterior.pairs) == 7
    for pair, padded in zip(posterior.pairs.tolist(), posterior.pair_marginals, strict=True):
        table = posterior.pair(*pair)
        error = np.abs(table - marginal(weights, *pair))
        assert np.all(error < Z_LIMIT * posterior.pair_standard_error(*pair))
        assert np.array_equal(padded[: table.shape[0], : table.shape[1]], table)


def test_a_selection_of_draws_is_evenly_spaced_and_changes_nothing():
    model, run = small_model()[0], {"sampler": "chromatic", "sweeps": 5003, "chains": 3}
    selected, whole = heatbath.sample(model, **run), heatbath.sample(model, save_draws=True, **run)
    assert np.array_equal(selected.draws, whole.draws[:, 7::8])
    none = heatbath.sample(model, save_draws=False, **run)
    assert none.draws is None and np.allclose(none.marginals, selected.marginals, atol=1e-6)


def test_a_solved_model_makes_its_draws_when_they_are_asked_for():
    model, weights = small_model()
    posterior = pickle.loads(pickle.dumps(heatbath.sample(model, {0: 1})))
    assert posterior.draws.shape == (8, 1000, 5)
    assert joint_error(posterior.draws, given(weights, {0: 1})) < Z_LIMIT


@pytest.mark.parametrize("states", [128, 129, 40_000])
def test_draws_are_wide_enough_for_their_states(states):
    model = heatbath.Model([states, 2])
    assert np.all(heatbath.sample(model, {0: states - 1}).draws[:, :, 0] == states - 1)


@pytest.mark.filterwarnings(UNJUDGED)
def test_a_seed_gives_the_same_draws_on_any_threads():
    def draws(**options):
        return heatbath.sample(grid(30), sampler="chromatic", sweeps=50, thin=5, **options).draws

    assert np.array_equal(draws(threads=1, seed=3), draws(threads=2, seed=3))
    assert not np.array_equal(draws(seed=3), draws(seed=4))
    assert not np.array_equal(draws(seed=None), draws(seed=None))


def test_targets_select_dogs():
    posterior = heatbath.sample(grid(20, 0.1), targets=[7, 5], sweeps=3000, thin=1, chains=4)
    assert posterior.summary["sampler"] == "dogs" and posterior.draws.shape == (4, 3000, 2)
    assert np.isnan(posterior.marginal(399)).all() and posterior.marginal(7).sum() == pytest.approx(
        1
    )


def two_modes():
    return heatbath.ising(np.zeros(100), 0.05 * (1 - np.eye(100)))


def test_a_run_that_sticks_gives_a_warning():
    with pytest.warns(heatbath.ConvergenceWarning, match="NOT converged.*`sampler` auto") as caught:
        posterior = heatbath.sample(two_modes(), sampler="chromatic", sweeps=500)
    assert posterior.converged is False and caught[0].filename == __file__
    assert heatbath.sample(two_modes()).marginal(0)[1] == pytest.approx(0.5, abs=0.03)


def test_chains_stay_in_the_mode_of_their_starts_and_that_is_no_convergence():
    starts = (np.random.default_rng(0).random((16, 100)) < 0.9).astype(int)
    with pytest.warns(heatbath.ConvergenceWarning, match="did not start at random"):
        posterior = heatbath.sample(two_modes(), sampler="chromatic", sweeps=5000, start=starts)
    assert posterior.converged is None and posterior.marginal(0)[1] > 0.99


def test_the_report_is_inline_and_keeps_names_as_text():
    name = '<script>"x"</script>'
    model = small_model(names=[name, *"bcde"], states={name: ["<b>", "&"]})[0]
    for result in (heatbath.sample(model, sampler="chromatic"), heatbath.sample(model)):
        again = pickle.loads(pickle.dumps(result))
        assert again.to_dict() == result.to_dict() and again.report() == result.report()
        assert result.verdict in result.report() and "<script" not in result.report()
        inline = result._repr_html_()
        assert html.escape(result.report()) in inline and html.escape(name) in inline
        assert "<script" not in inline and "<b>" not in inline
    assert "<img" in heatbath.sample(grid(6)).report()


def test_a_model_with_nothing_to_sample_has_an_answer():
    empty = heatbath.sample(heatbath.Model([]))
    assert (empty.log_z, empty.marginals.shape, empty.to_dict()) == (0, (0, 0), {})
    assert heatbath.map(heatbath.Model([])).state.shape == (0,)
    model, weights = small_model()
    observed = heatbath.sample(model, [1, 1, 1, 1, 1], sampler="chromatic")
    assert observed.log_z == pytest.approx(np.log(weights[1, 1, 1, 1, 1]))


def test_map_finds_the_heaviest_state():
    model, weights = named_model()
    best = heatbath.map(model, {"b": "low"}, soft_evidence={"a": [1, 50]})
    weights = given(weights, {1: 0}) * np.reshape([1, 50], (2, 1, 1, 1, 1))
    assert tuple(best.state) == np.unravel_index(weights.argmax(), weights.shape)
    assert best.optimal and best.log_weight == pytest.approx(np.log(weights.max()))
    again = pickle.loads(pickle.dumps(best))
    assert (
        again.to_dict()["b"] == "low" and "optimal" in repr(again) and "optimal" in again.report()
    )


def test_map_is_no_worse_than_its_start():
    rng = np.random.default_rng(0)
    model = heatbath.ising(0, np.triu(rng.normal(size=(300, 300)), 1))
    good = heatbath.map(model, sweeps=3000)
    assert heatbath.map(model, sweeps=1).log_weight < good.log_weight - 1
    assert heatbath.map(model, sweeps=1, start=good.state).log_weight >= good.log_weight
