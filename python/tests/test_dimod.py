"""The sampler for dimod."""

import math
import unittest

import dimod
import dimod.testing
import numpy as np
import pytest

import heatbath
from heatbath.dimod import HeatbathSampler
from support import UNJUDGED, Z_LIMIT, joint_error


@dimod.testing.load_sampler_bqm_tests(HeatbathSampler)
class TestAsDimodDoes(unittest.TestCase):
    def test_interface(self):
        dimod.testing.assert_sampler_api(heatbath.dimod.HeatbathSampler())


def small_bqm(vartype):
    rng, labels = np.random.default_rng(0), ["z", 3, ("a", 1), 0, "b"]
    linear = dict(zip(labels, rng.normal(size=5), strict=True))
    quadratic = {(a, b): rng.normal() for at, a in enumerate(labels) for b in labels[:at]}
    return dimod.BinaryQuadraticModel(linear, quadratic, 1.5, vartype)


def bits(sampleset, variables):
    return (dimod.keep_variables(sampleset, variables).record.sample > 0).astype(int)


def boltzmann(bqm, beta):
    states, weights = dimod.ExactSolver().sample(bqm), np.zeros([2] * len(bqm))
    weights[*bits(states, list(bqm.variables)).T] = np.exp(-beta * states.record.energy)
    return weights


@pytest.mark.filterwarnings(UNJUDGED)
@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("options", [{}, {"sampler": "chromatic"}, {"num_sweeps": 40}], ids=str)
def test_reads_have_the_boltzmann_distribution(vartype, options):
    bqm = small_bqm(vartype)
    reads = HeatbathSampler().sample(bqm, beta=0.6, num_reads=20_001, seed=1, **options)
    assert len(reads) == 20_001 and reads.vartype is bqm.vartype
    dimod.testing.assert_sampleset_energies(reads, bqm)
    draws = bits(reads, list(bqm.variables))
    assert (
        joint_error(draws, boltzmann(bqm, 0.6)) < Z_LIMIT < joint_error(draws, boltzmann(bqm, 0.8))
    )


def ferromagnet():
    return dimod.BinaryQuadraticModel(
        np.zeros(100), -0.05 * np.triu(np.ones((100, 100)), 1), 0, "SPIN"
    )


def test_reads_cross_between_modes_unless_they_are_plain_sweeps():
    sampler, bqm = HeatbathSampler(), ferromagnet()
    up = (np.ones(100), range(100))
    reads = sampler.sample(bqm, num_reads=2000, seed=0)
    assert reads.info["converged"] and abs(reads.record.sample.mean()) < Z_LIMIT / 2000**0.5
    with pytest.warns(heatbath.ConvergenceWarning):
        reads = sampler.sample(bqm, num_reads=20, num_sweeps=100, initial_states=up, seed=0)
    assert not reads.info["converged"] and reads.record.sample.mean() > 0.99


@pytest.mark.filterwarnings(UNJUDGED)
def test_each_read_begins_at_its_own_initial_state():
    signs = np.random.default_rng(0).choice([-1, 1], 1100)
    states = (np.outer(signs, np.ones(100)), range(99, -1, -1))
    reads = HeatbathSampler().sample(ferromagnet(), num_sweeps=2, initial_states=states, seed=0)
    assert np.array_equal(np.sign(reads.record.sample.sum(axis=1)), signs)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_infinite_beta_finds_ground_states(vartype):
    bqm = dimod.generators.ran_r(3, 14, seed=0).change_vartype(vartype, inplace=False)
    reads = HeatbathSampler().sample(bqm, beta=math.inf, num_reads=3, seed=0)
    assert reads.info["optimal"]
    assert reads.record.energy.tolist() == [dimod.ExactSolver().sample(bqm).first.energy] * 3


def test_a_search_finds_a_planted_state():
    rng = np.random.default_rng(0)
    planted, sizes = rng.choice([-1, 1], 150), np.triu(rng.normal(0.5, 1, (150, 150)), 1)
    bqm = dimod.BinaryQuadraticModel(-planted, -sizes * np.outer(planted, planted), 0, "SPIN")
    reads = HeatbathSampler().sample(bqm, beta=math.inf, num_reads=2, num_sweeps=200, seed=0)
    assert np.array_equal(reads.record.sample, [planted] * 2)


def test_mistakes_are_named():
    sampler, bqm = HeatbathSampler(), small_bqm("SPIN")
    for keywords, words in [
        ({"beta": math.nan}, "beta"),
        ({"num_reads": 0}, "num_reads"),
        ({"initial_states": {"z": 1}}, "each variable"),
        ({"initial_states": dict.fromkeys(bqm.variables, 2)}, "spins or bits"),
        ({"beta": math.inf, "sampler": "splash"}, "no sampler"),
    ]:
        with pytest.raises(heatbath.InputError, match=words):
            sampler.sample(bqm, **keywords)
    with pytest.raises(heatbath.InputError, match="nan"):
        sampler.sample_ising({"a": math.nan}, {})
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        sampler.sample(bqm, beta_range=(0, 1))
