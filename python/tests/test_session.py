"""Sessions: going on, starting states, and new weights."""

import pickle

import numpy as np
import pytest

import heatbath
from support import (
    Z_LIMIT,
    given,
    grid,
    grid_edges,
    ising_weights,
    joint_error,
    marginal,
    random_ising,
    small_model,
)

SAMPLERS = [
    {},
    {"sampler": "chromatic"},
    {"sampler": "splash", "splash_size": 2},
    {"sampler": "tempering", "rungs": 3},
    {"sampler": "sequential"},
    {"sampler": "dogs"},
]


def test_a_session_goes_on_where_it_stopped():
    model, run = small_model()[0], {"sampler": "chromatic", "burn_in": 10, "save_draws": True}
    whole, session = heatbath.sample(model, sweeps=3000, **run), heatbath.Session(model, **run)
    assert np.isnan(session.posterior().marginal(0)).all()
    session.advance(1000)
    assert session.posterior().draws.shape[1] == 1000
    assert np.array_equal(session.states, whole.draws[:, 999])
    assert np.array_equal(session.draw(200, thin=10), whole.draws[:, 1009::10])
    assert np.array_equal(session.posterior().marginals, whole.marginals)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(session)


@pytest.mark.parametrize("options", SAMPLERS[1:], ids=str)
def test_chains_begin_at_their_starts(options):
    model, starts = small_model()[0], np.array([[1, 2, 0, 3, 1], [0, 1, 1, 2, 0], [1, 0, 0, 1, 0]])
    session = heatbath.Session(model, {2: 1}, start=starts, **options)
    starts[:, 2] = 1
    assert np.array_equal(session.states, starts)
    session = heatbath.Session(model, start=dict(enumerate(starts[0])), chains=4, **options)
    assert np.array_equal(session.states, starts[[0] * 4])


@pytest.mark.parametrize("options", SAMPLERS, ids=str)
def test_new_weights_give_the_new_joint_distribution(options):
    (first, old), (second, new) = small_model(0), small_model(1)
    session = heatbath.Session(first, {2: 1}, chains=4, **options)
    session.advance(50)
    before = session.states
    assert session.reweigh(second) is True
    assert session.exact or np.array_equal(session.states, before)
    draws = session.draw(4000)
    assert joint_error(draws, given(new, {2: 1})) < Z_LIMIT < joint_error(draws, given(old, {2: 1}))
    posterior = session.posterior()
    assert posterior.summary["sweeps"] == 4000
    error = np.abs(posterior.marginal(3) - marginal(given(new, {2: 1}), 3))
    assert np.all(error < Z_LIMIT * posterior.standard_error(3) + 1e-12)


@pytest.mark.parametrize("options", SAMPLERS[:4], ids=str)
def test_each_change_of_weights_has_random_numbers_of_its_own(options):
    model, weights = small_model()
    session, draws = heatbath.Session(model, chains=16, **options), []
    for _ in range(400):
        session.reweigh(model)
        session.advance(1)
        draws.append(session.states)
    assert joint_error(np.stack(draws, axis=1), weights) < Z_LIMIT


def dense_around(seed, count):
    """Five spins, and `count` others whose couplings are too slight to matter to them."""
    fields, couplings = random_ising(5, seed)
    whole = np.zeros((5 + count, 5 + count))
    whole[5:, 5:] = random_ising(count, seed, strength=0.03)[1]
    whole[:5, :5], whole[4, 5], whole[5, 4] = couplings, 1e-6, 1e-6
    return heatbath.ising(np.pad(fields, (0, count)), whole), ising_weights(fields, couplings)


@pytest.mark.parametrize(("count", "chains", "kernel"), [(60, 16, "in bits"), (200, 2, "fields")])
def test_every_sweep_takes_new_weights(count, chains, kernel):
    (first, old), (second, new) = dense_around(0, count), dense_around(1, count)
    session = heatbath.Session(first, sampler="chromatic", chains=chains)
    assert session.reweigh(first) and session.reweigh(second, burn_in=50)
    draws = session.draw(4000)[:, :, :5]
    assert kernel in session.posterior().summary["kernel"]
    assert joint_error(draws, new) < Z_LIMIT < joint_error(draws, old)


@pytest.mark.parametrize("chains", [1, 16])
def test_a_large_lattice_takes_new_weights(chains):
    session = heatbath.Session(grid(300), sampler="chromatic", chains=chains, burn_in=0)
    for coupling, field in [(0.1, 0.3), (0.3, 0.1), (-0.15, -0.4)]:
        assert session.reweigh(grid(300, coupling, field), burn_in=60)
        fresh = heatbath.Session(
            grid(300, coupling, field), sampler="chromatic", chains=1, burn_in=60
        )
        # The mean of 90,000 states is good to about 0.003.
        assert session.draw(5).mean() == pytest.approx(fresh.draw(5).mean(), abs=0.015)


def test_auto_keeps_its_moves_for_each_part():
    def model(coupling, field):
        cliques = [np.argwhere(np.triu(np.ones((60, 60)), 1)) + first for first in (0, 60)]
        edges = np.concatenate([*cliques, grid_edges(3) + 120])
        weights = np.concatenate([np.full(1770, coupling), np.full(1770, 0.002), np.full(12, 0.3)])
        return heatbath.ising(np.full(129, field), weights, edges=edges)

    session = heatbath.Session(model(0.05, 0.001), sweeps=20_000)
    assert session.reweigh(model(0.06, -0.005), burn_in=500)
    session.advance(20_000)
    found, fresh = session.posterior(), heatbath.sample(model(0.06, -0.005))
    assert "relabeling" in found.summary["sampler"] and "exact" in found.summary["sampler"]
    assert "earlier weights" in found.summary["choice"]
    np.testing.assert_allclose(found.marginals, fresh.marginals, atol=0.03)


@pytest.mark.parametrize("options", SAMPLERS[:3], ids=str)
def test_another_structure_is_planned_afresh(options):
    fields, couplings = random_ising(5, 0)
    session = heatbath.Session(heatbath.ising(0, 0 * couplings), chains=8, **options)
    model, weights = heatbath.ising(fields, couplings), ising_weights(fields, couplings)
    assert session.reweigh(model) is False
    assert session.reweigh(model, replan=True) is False
    assert joint_error(session.draw(2000), weights) < Z_LIMIT

    # The same scopes with a new zero, which some chains are at.
    model.add_factor([0], [1, 2])
    session.reweigh(model, burn_in=10)
    model = heatbath.ising(fields, couplings)
    model.add_factor([0], [0, 2])
    assert session.reweigh(model, burn_in=10) is False
    assert joint_error(session.draw(2000), given(weights, {0: 1})) < Z_LIMIT


def test_tables_of_ones_come_and_go():
    def model(coupling):
        return heatbath.ising([0.3, 0.2, 0.1], [coupling, 0.5], edges=[[0, 1], [1, 2]])

    session = heatbath.Session(model(0), sampler="chromatic")
    for coupling in (0.9, 0, -0.7):
        session.reweigh(model(coupling), burn_in=20)
        couplings = np.array([[0, coupling, 0], [coupling, 0, 0.5], [0, 0.5, 0]])
        assert joint_error(session.draw(2000), ising_weights([0.3, 0.2, 0.1], couplings)) < Z_LIMIT


def test_a_refused_model_leaves_the_session_as_it_was():
    model = small_model()[0]
    session, twin = (heatbath.Session(model, {0: 1}, sampler="chromatic") for _ in range(2))
    with pytest.raises(heatbath.InputError, match="variables and states of the session's"):
        session.reweigh(heatbath.Model([2] * 5))
    model.add_factor([0], [1, 0])
    with pytest.raises(heatbath.ImpossibleEvidenceError):
        session.reweigh(model)
    assert np.array_equal(session.draw(50), twin.draw(50))


def test_a_boltzmann_machine_learns_its_moments():
    fields, couplings = random_ising(6, 3, strength=0.25)
    spins = 2 * np.indices([2] * 6).reshape(6, -1).T - 1
    probabilities = marginal(ising_weights(fields, couplings), *range(6)).ravel()
    means, products = probabilities @ spins, spins.T @ (probabilities[:, None] * spins)
    learned_fields, learned = np.zeros(6), np.zeros((6, 6))
    session = heatbath.Session(heatbath.ising(0, learned), sampler="chromatic", chains=64)
    for step in range(600):
        drawn, rate = 2.0 * session.draw(4).reshape(-1, 6) - 1, 30 / (100 + step)
        learned_fields += rate * (means - drawn.mean(axis=0))
        learned += rate * (products - drawn.T @ drawn / len(drawn)) * (1 - np.eye(6))
        session.reweigh(heatbath.ising(learned_fields, learned))
    assert np.abs(learned - couplings).max() < 0.1 < np.abs(couplings).max() / 4
