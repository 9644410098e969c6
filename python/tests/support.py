"""Small models with their joint distributions, worked out in NumPy alone."""

import itertools
from pathlib import Path

import numpy as np

import heatbath

ROOT = Path(__file__).parents[2]
DATASETS = ROOT / "datasets"
# No cell of a right sampler strays this many standard errors, but about once in ten million.
Z_LIMIT = 5.5
UNJUDGED = "ignore::heatbath.ConvergenceWarning"


def random_factors(cardinalities, seed, strength=0.8):
    """A unary factor for each variable, a ring of pairs, and one triple. They are logs."""
    rng, count = np.random.default_rng(seed), len(cardinalities)
    scopes = [[own] for own in range(count)]
    scopes += [[own, (own + 1) % count] for own in range(count)] + [[3, 0, 2]]
    shapes = [[cardinalities[own] for own in scope] for scope in scopes]
    return scopes, [rng.uniform(-strength, strength, shape) for shape in shapes]


def joint_weights(cardinalities, scopes, logs):
    total = np.zeros(cardinalities)
    for state in itertools.product(*map(range, cardinalities)):
        for scope, table in zip(scopes, logs, strict=True):
            total[state] += table[tuple(state[own] for own in scope)]
    return np.exp(total)


def small_model(seed=0, cardinalities=(2, 3, 2, 4, 2), **names):
    """With the weight of each joint state."""
    scopes, logs = random_factors(cardinalities, seed)
    model = heatbath.Model(cardinalities, **names)
    model.add_factors(scopes, logs, log=True)
    return model, joint_weights(cardinalities, scopes, logs)


def ising_weights(fields, couplings, values=(-1, 1)):
    """`couplings` is symmetric."""
    spins = np.array(list(itertools.product(values, repeat=len(fields))))
    logs = spins @ fields + np.einsum("ni,ij,nj->n", spins, couplings, spins) / 2
    return np.exp(logs).reshape([2] * len(fields))


def random_ising(count, seed, strength=0.4):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.normal(0, strength, (count, count)), 1)
    return rng.normal(0, 0.4, count), upper + upper.T


def marginal(weights, *variables):
    """With an axis for each of the variables, in the order given."""
    return np.einsum(weights, range(weights.ndim), variables) / weights.sum()


def given(weights, evidence):
    weights = weights.copy()
    for variable, state in evidence.items():
        np.moveaxis(weights, variable, 0)[np.arange(weights.shape[variable]) != state] = 0
    return weights


def joint_error(draws, weights, batches=40):
    """The largest error of a joint state's count in standard errors, which come from batches.

    `draws` go by chain, draw and variable, or by draw and variable.
    """
    cells = np.ravel_multi_index(draws.reshape(-1, weights.ndim).T, weights.shape)
    cells, exact = cells[: len(cells) // batches * batches], weights.ravel() / weights.sum()
    counts = np.array([np.bincount(own, minlength=exact.size) for own in np.split(cells, batches)])
    if counts[:, exact == 0].any():
        return np.inf
    expected = len(cells) * exact
    # Never less than independent draws would give, with slack for the skew of rare cells.
    variance = np.maximum(batches * counts.var(axis=0, ddof=1), expected * (1 - exact) + 2)
    return np.max(np.abs(counts.sum(axis=0) - expected) / np.sqrt(variance))


def grid_edges(side):
    cells = np.arange(side * side).reshape(side, side)
    across = np.stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()], axis=1)
    return np.concatenate([across, np.stack([cells[:-1].ravel(), cells[1:].ravel()], axis=1)])


def grid(side, coupling=0.2, field=0.1):
    return heatbath.ising(np.full(side * side, field), coupling, edges=grid_edges(side))
