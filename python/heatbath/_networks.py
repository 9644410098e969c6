"""Models from pgmpy and pyAgrum. Each is read through its own methods, so neither is imported."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ._errors import InputError
from ._labels import listing
from ._model import Model


def from_pgmpy(network: Any) -> Model:
    """The model of a discrete Bayesian network, Markov network or factor graph of pgmpy.

    Variables and states keep their names. Factors may list a variable's states in different orders.
    """
    is_bayesian = hasattr(network, "get_cpds")
    if not is_bayesian and not hasattr(network, "get_factors"):
        raise TypeError(f"expected a network of pgmpy, and not {type(network).__name__}")
    factors = network.get_cpds() if is_bayesian else network.get_factors()
    states: dict[Hashable, list[Hashable]] = {}
    for factor in factors:
        if not hasattr(factor, "state_names"):
            raise TypeError(f"only tables can be converted, and not {type(factor).__name__}")
        for variable in factor.variables:
            states.setdefault(variable, list(factor.state_names[variable]))

    # The nodes of a factor graph or of a junction tree are not its variables.
    nodes = list(network.nodes())
    if is_bayesian:
        network.check_model()
    elif hasattr(network, "markov_blanket") and (bare := [n for n in nodes if n not in states]):
        raise InputError(f"no factor holds {listing(bare)}, whose states are thus unknown")
    variables = list(dict.fromkeys([*(node for node in nodes if node in states), *states]))
    model = Model([len(states[variable]) for variable in variables], variables, states)
    for factor in factors:
        table = np.asarray(factor.values)
        for axis, variable in enumerate(factor.variables):
            own = list(factor.state_names[variable])
            if len(own) != len(states[variable]) or set(own) != set(states[variable]):
                raise InputError(f"the factors disagree on the states of {variable!r}")
            table = np.take(table, [own.index(state) for state in states[variable]], axis)
        model.add_factor(list(factor.variables), table)
    return model


def from_pyagrum(network: Any) -> Model:
    """The model of a `BayesNet` or a `MarkovRandomField` of pyAgrum.

    Variables keep their names, in the order of their ids. States are named by their labels.
    """
    is_bayesian = hasattr(network, "cpt") and not hasattr(network, "utility")
    if not hasattr(network, "idFromName") or not (is_bayesian or hasattr(network, "factors")):
        found = type(network).__name__
        raise TypeError(f"expected a BayesNet or a MarkovRandomField of pyAgrum, and not {found}")
    nodes = sorted(network.nodes())
    variables = [network.variable(node) for node in nodes]
    states = {variable.name(): variable.labels() for variable in variables}
    model = Model([len(labels) for labels in states.values()], list(states), states)
    if is_bayesian:
        tables = [network.cpt(node) for node in nodes]
    else:
        tables = [network.factor(scope) for scope in network.factors()]
    for table in tables:
        # There the first variable changes fastest.
        scope = [table.variable(axis).name() for axis in reversed(range(table.nbrDim()))]
        model.add_factor(scope, table.toarray())
    return model
