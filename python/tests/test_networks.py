"""The adapters of pgmpy and pyAgrum, held to those libraries' own exact inference."""

import gzip
import os
from pathlib import Path

import numpy as np
import pyagrum
import pytest
from pgmpy.factors.discrete import DiscreteFactor
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork, DiscreteMarkovNetwork, FactorGraph
from pgmpy.readwrite import BIFReader

import heatbath

PUBLIC = [
    pytest.param(name, marks=pytest.mark.public_data)
    for name in ("alarm", "asia", "insurance", "pigs")
]


@pytest.fixture(params=["random", *PUBLIC])
def path(request, tmp_path):
    path = tmp_path / "network.bif"
    if request.param == "random":
        pyagrum.initRandom(1)
        pyagrum.saveBN(pyagrum.fastBN("a{no|yes}->c[3]<-b[4]->d[3]<-c->e;a->f[5]<-d"), str(path))
    else:
        packed = Path(os.environ["HEATBATH_DATA"]) / "bif" / f"{request.param}.bif.gz"
        path.write_bytes(gzip.decompress(packed.read_bytes()))
    return path


def possible_evidence(model):
    """A draw of a fifth of the variables."""
    draw, rng = heatbath.Session(model).states[0], np.random.default_rng(0)
    observed = rng.choice(len(draw), max(len(draw) // 5, 1), replace=False)
    names = [model.variables[index] for index in observed]
    return {name: model.states(name)[draw[model.index(name)]] for name in names}


def largest_error(model, evidence, exact):
    """`exact` gives a variable's marginal by the names of its states."""
    found = heatbath.sample(model, evidence).to_dict()
    errors = []
    for name in set(model.variables) - set(evidence):
        expected = exact(name)
        assert found[name].keys() == expected.keys()
        errors += [abs(found[name][state] - expected[state]) for state in expected]
    return max(errors)


def by_elimination(network, evidence):
    def exact(name):
        inference = VariableElimination(network)
        factor = inference.query([name], evidence, show_progress=False)
        return dict(zip(factor.state_names[name], factor.values / factor.values.sum(), strict=True))

    return exact


def by_propagation(network, engine, evidence):
    engine.setEvidence(evidence)
    engine.makeInference()
    return lambda name: dict(
        zip(network.variable(name).labels(), engine.posterior(name).tolist(), strict=True)
    )


def test_a_network_of_pgmpy_has_its_marginals(path):
    network = BIFReader(str(path)).get_model()
    model = heatbath.from_pgmpy(network)
    evidence = possible_evidence(model)
    assert largest_error(model, evidence, by_elimination(network, evidence)) < 1e-6


def test_a_network_of_pyagrum_has_its_marginals(path):
    network = pyagrum.loadBN(str(path))
    model = heatbath.from_pyagrum(network)
    evidence = possible_evidence(model)
    exact = by_propagation(network, pyagrum.LazyPropagation(network), evidence)
    assert largest_error(model, evidence, exact) < 1e-6
    assert largest_error(model, {}, exact) > 1e-3


def test_factors_of_pgmpy_may_order_their_states_as_they_like():
    first = DiscreteFactor([7, "b"], [2, 3], [1, 2, 3, 4, 5, 6], {7: ["x", "y"], "b": [5, 6, 7]})
    second = DiscreteFactor(["b"], [3], [10, 1, 1], {"b": [7, 5, 6]})
    markov, graph = DiscreteMarkovNetwork([(7, "b")]), FactorGraph()
    graph.add_nodes_from([7, "b"])
    graph.add_edges_from([(7, first), ("b", first), ("b", second)])
    for network in (markov, graph):
        network.add_factors(first, second)
        found = heatbath.sample(heatbath.from_pgmpy(network), {7: "y"}).to_dict()
        assert found["b"] == pytest.approx({5: 4 / 69, 6: 5 / 69, 7: 60 / 69})
    markov.add_node("lone")
    with pytest.raises(heatbath.InputError, match="no factor holds 'lone'"):
        heatbath.from_pgmpy(markov)
    with pytest.raises(ValueError, match="No CPD"):
        heatbath.from_pgmpy(DiscreteBayesianNetwork([("a", "b")]))


def test_a_markov_field_of_pyagrum_has_its_marginals():
    pyagrum.initRandom(1)
    field = pyagrum.fastMRF("a[3]--b{no|yes}--c[1,4];c--d;d--a")
    exact = by_propagation(field, pyagrum.ShaferShenoyMRFInference(field), {"b": "yes"})
    assert largest_error(heatbath.from_pyagrum(field), {"b": "yes"}, exact) < 1e-12
