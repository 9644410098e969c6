"""Each mistake has an exception of its kind, which names the cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import heatbath
from heatbath import (
    FileError,
    ImpossibleEvidenceError,
    InputError,
    LimitError,
    Model,
    UnknownNameError,
    fit,
    ising,
    potts_grid,
    read,
    sample,
)
from support import DATASETS, small_model

NAN, PAIR, ONES = float("nan"), np.array([[0, 2]]), np.ones((2, 2))
X = np.random.default_rng(0).normal(size=(9, 2))


def model():
    made = small_model(names=["rain", *"bcde"], states={"rain": ["no", "yes"]})[0]
    made.add_factor(["c", "e"], [[1, 0], [1, 1]])
    return made


def add(*arguments, **keywords):
    model().add_factors(*arguments, **keywords)


def run(*arguments, **keywords):
    return sample(model(), *arguments, **keywords)


MISTAKES = [
    (lambda: Model([2, 0]), InputError, "variable 1: a variable needs at least 1 state"),
    (lambda: Model([2, -3]), InputError, "variable 1"),
    (lambda: Model([2.5]), InputError, r"cardinalities\[0\] is 2.5"),
    (lambda: Model([NAN]), InputError, "is nan"),
    (lambda: Model(3), InputError, r"shape \(variables,\)"),
    (lambda: Model("22"), TypeError, "real numbers"),
    (lambda: Model(None), TypeError, "real numbers, and not NoneType"),
    (lambda: Model([2**40]), LimitError, "over the limit"),
    (lambda: Model([2**80]), InputError, "not a whole number"),
    (lambda: Model([2**24] * 200), LimitError, "states in all"),
    (lambda: Model([2, 2], ["a", "a"]), InputError, "'a' comes twice"),
    (lambda: Model([2, 2], ["a"]), InputError, "must have 2 entries"),
    (lambda: Model([2, 2], "ab"), TypeError, "must be a list"),
    (lambda: Model([2], states={0: ["x"]}), InputError, "must have 2 entries"),
    (lambda: Model([2], states=[["x", "y"]]), TypeError, "must map variables"),
    (
        lambda: add(PAIR, np.ones((2, 3))),
        InputError,
        r"shape \(2, 3\), but the scopes need \(2, 2\)",
    ),
    (lambda: add(np.array([[0, 1]]), np.ones((3, 2))), InputError, r"need \(2, 3\)"),
    (lambda: add(np.array([[0, 1], [1, 0]]), np.ones((2, 3))), InputError, "factor 1: its var"),
    (lambda: add(np.array([[0, 9]]), ONES), InputError, "factor 0: variable 9 is out of range"),
    (lambda: add(np.array([[0, -1]]), ONES), InputError, "variable -1 is out of range"),
    (lambda: add(np.array([[0, 0]]), ONES), InputError, "appears twice"),
    (lambda: add(np.array([[0, 0.5]]), ONES), InputError, r"scopes\[0, 1\] is 0.5"),
    (lambda: add(np.zeros((1, 1, 1)), ONES), InputError, "scopes must have the shape"),
    (lambda: add([["rain", "snow"]], ONES), UnknownNameError, "unknown variable 'snow'"),
    (lambda: add([[0], [0, 1]], [[1, 1]]), InputError, "each needs its own table"),
    (lambda: add(PAIR, [[1, NAN], [1, 1]]), InputError, "the weight NaN"),
    (lambda: add(PAIR, [[1, NAN], [1, 1]], log=True), InputError, "log-weight NaN"),
    (lambda: add(PAIR, ONES * np.inf, log=True), InputError, "log-weight inf"),
    (lambda: add(PAIR, -ONES), InputError, "the weight -1"),
    (lambda: add(PAIR, 0 * ONES), ImpossibleEvidenceError, "all zeros"),
    (lambda: add(PAIR, ONES * 1j), TypeError, "real numbers"),
    (lambda: add(PAIR, [[1, 1], [1]]), InputError, "ragged"),
    (lambda: add(PAIR, np.ma.masked_equal(np.eye(2), 0)), InputError, "masked"),
    (lambda: add(PAIR, ONES, log="yes"), TypeError, "True or False"),
    (lambda: model().log_weight([0, 0]), InputError, "each of the 5 variables"),
    (lambda: model().log_weight([0, 3, 0, 0, 0]), InputError, r"states\[1\] is 3"),
    (lambda: model().write("model.doc"), InputError, "unknown format for writing"),
    (lambda: model().write(DATASETS / "none" / "m.uai"), FileError, "m.uai"),
    (lambda: read(DATASETS / "none.uai"), FileNotFoundError, "none.uai"),
    (lambda: read(DATASETS), OSError, "datasets"),
    (lambda: read(DATASETS / "notes.txt"), InputError, r"notes.txt, line 1: .*`format`"),
    (lambda: read(DATASETS / "lawn.bif", "doc"), InputError, "the formats are uai"),
    (lambda: read(DATASETS / "lawn.bif", evidence={"a": 1}), TypeError, "names files"),
    (lambda: read(None), TypeError, "str, bytes or os.PathLike"),
    (lambda: ising([0, 0], [[0, 1], [2, 0]]), InputError, r"1.0 at \[0, 1\] but 2.0 at \[1, 0\]"),
    (lambda: ising(0, [[0, 1, 0], [0, 0, 0], [1, 0, 0]]), InputError, "symmetric or triangular"),
    (lambda: ising([0, 0], np.eye(2)), InputError, "diagonal must be zero"),
    (lambda: ising([0, 0], np.zeros((2, 3))), InputError, "must be square"),
    (lambda: ising([0, 0, 0], np.zeros((2, 2))), InputError, r"fields must have the shape \(2,\)"),
    (lambda: ising([0, NAN], np.zeros((2, 2))), InputError, r"fields\[1\] is nan"),
    (lambda: ising(0, scipy.sparse.csr_array([[0, NAN], [0, 0]])), InputError, r"\[0, 1\] is nan"),
    (lambda: ising([0, 0], [1, 2], edges=[[0, 1]]), InputError, "couplings must have the shape"),
    (lambda: potts_grid(ONES, 1), InputError, "height, width, states"),
    (lambda: potts_grid(np.ones((2, 2, 3)), ONES), InputError, r"shape \(3, 3\)"),
    (lambda: potts_grid(np.ones((2, 2, 3)), NAN), InputError, "coupling is nan"),
    (lambda: sample("model.uai"), TypeError, "expected a heatbath.Model"),
    (lambda: run({"Rain ": "no"}), UnknownNameError, "did you mean 'rain'"),
    (lambda: run({"rain": "maybe"}), KeyError, "no state 'maybe': its states are 'no', 'yes'"),
    (lambda: run({"rain": True}), UnknownNameError, "no state True"),
    (lambda: run({5: 0}), UnknownNameError, "variable 5 is out of range"),
    (lambda: run({-1: 0}), UnknownNameError, "out of range"),
    (lambda: run({"b": 3}), UnknownNameError, "its states are 0 to 2"),
    (lambda: run({"b": 0.5}), UnknownNameError, "no state 0.5"),
    (lambda: run({"b": [1, 2, 3]}), TypeError, "soft_evidence"),
    (lambda: run({"c": 0, "e": 1}), ImpossibleEvidenceError, "the evidence is impossible"),
    (lambda: run({"b": 0, 1: 1}), ImpossibleEvidenceError, "observed as both"),
    (lambda: run([0, 1]), InputError, "each of the 5 variables"),
    (lambda: run([{"b": 0}]), TypeError, "cases="),
    (lambda: run(pd.DataFrame({"b": [0]})), TypeError, "cases="),
    (lambda: run(soft_evidence={"b": [1, 1]}), InputError, r"shape \(3,\)"),
    (lambda: run(soft_evidence={"b": [1, NAN, 1]}), InputError, "is nan"),
    (lambda: run(soft_evidence={"b": [1, -1, 1]}), InputError, "not a likelihood"),
    (lambda: run(soft_evidence={"rain": {"no": 1}}), InputError, "each of the 2 states"),
    (lambda: run(soft_evidence={"b": [0, 0, 0]}), ImpossibleEvidenceError, "all zeros"),
    (lambda: run({"b": 0}, soft_evidence={"b": [0, 1, 1]}), ImpossibleEvidenceError, "impossible"),
    (lambda: run(start=[0, 0, 0, 0, 1]), ImpossibleEvidenceError, "start 0 has weight zero"),
    (lambda: run(start=[0, 0, 0, 0, 2]), InputError, r"start\[4\] is 2"),
    (lambda: run(start={"rain": "no"}), InputError, "lacks 'b'"),
    (lambda: run(start=np.zeros((3, 5)), chains=2), InputError, "3 rows, and there are 2 chains"),
    (lambda: run(sweep=5), TypeError, "did you mean 'sweeps'"),
    (lambda: run(sweeps=0), InputError, "at least 1"),
    (lambda: run(sweeps=2.5), InputError, "whole number"),
    (lambda: run(sweeps=10**400), InputError, "whole number from 1 to"),
    (lambda: run(sweeps="5"), TypeError, "whole number"),
    (lambda: run(time=NAN), InputError, "finite"),
    (lambda: run(time=-1), InputError, "positive"),
    (lambda: run(beta=NAN), InputError, "finite"),
    (lambda: run(beta=1e300), LimitError, "scaled beyond"),
    (lambda: run(seed=-1), InputError, "seed"),
    (lambda: run(chains=10**6), InputError, "chains must be from 1 to 4096"),
    (lambda: run(threads=10**6), InputError, "threads must be from 1 to"),
    (lambda: run(sampler="gibbs"), InputError, "one of auto, chromatic"),
    (lambda: run(sampler="chromatic", rungs=4), InputError, "rungs are for the tempering"),
    (lambda: run(progress="yes"), TypeError, "progress"),
    (lambda: run(sweeps=10**15, save_draws=True), LimitError, "keeping these draws"),
    (lambda: run(pairs="all"), InputError, "'edges'"),
    (lambda: run(pairs=["b", "c"]), InputError, "list of pairs"),
    (lambda: run(pairs=[("b", "b")]), InputError, "paired with itself"),
    (lambda: run(pairs=np.array([[0, -1]])), InputError, "not a variable"),
    (lambda: run(pairs=[("b", "c")], targets="b"), InputError, "c is in a pair, but is no target"),
    (lambda: run(targets=[]), InputError, "lists no variable"),
    (lambda: run().pair("b", "c"), UnknownNameError, "was not asked for"),
    (lambda: run().marginal(["b"]), TypeError, "a name or a number"),
    (lambda: run(cases=pd.DataFrame({"id": [1]})), UnknownNameError, "unknown variable 'id'"),
    (lambda: run(cases=pd.DataFrame({"rain": ["wet"]})), UnknownNameError, "no state 'wet'"),
    (lambda: run(cases=np.full((2, 5), 7)), InputError, r"cases\[0, 0\] is 7"),
    (lambda: run(cases={"b": [0, 1]}), TypeError, "pandas frame"),
    (lambda: run(cases=[{}], pairs="edges"), TypeError, "unexpected keyword argument 'pairs'"),
    (lambda: heatbath.map(model(), {"c": 0, "e": 1}), ImpossibleEvidenceError, "impossible"),
    (lambda: heatbath.map(model(), chains=2), TypeError, "unexpected keyword"),
    (lambda: heatbath.Session(model()).advance(-1), InputError, "at least 0"),
    (lambda: heatbath.Session(model()).draw(10**15), LimitError, "keeping these draws"),
    (lambda: heatbath.from_pgmpy(model()), TypeError, "network of pgmpy"),
    (lambda: heatbath.from_pyagrum(model()), TypeError, "of pyAgrum"),
    (lambda: fit.lasso(X, X[:5, 0]), InputError, r"y must have the shape \(9,\)"),
    (lambda: fit.lasso(X * NAN, X[:, 0]), InputError, r"x\[0, 0\] is nan"),
    (lambda: fit.lasso(X * 1e200, X[:, 0]), InputError, "within"),
    (lambda: fit.lasso(0 * X, X[:, 0]), InputError, "x0.* is constant"),
    (lambda: fit.lasso(X[:2], X[:2, 0]), InputError, "at least 3 rows"),
    (lambda: fit.lasso(X, X[:, 0], penalty=1e40), InputError, "`penalty` must be"),
    (lambda: fit.lasso(X, X[:, 0], batch="some"), InputError, "expected auto, full"),
    (lambda: fit.probit(X, np.arange(9) % 3), InputError, "two values, and has 3"),
    (lambda: fit.probit(X, [0] * 8 + [NAN]), InputError, r"y\[8\] is nan"),
    (lambda: fit.dpmm(np.empty((0, 2))), InputError, "empty"),
    (lambda: fit.dpmm(X, alpha=0), InputError, "positive"),
    (lambda: fit.lda([[1, -1]], 2), InputError, r"corpus\[0, 1\] is -1.0, which is no count"),
    (lambda: fit.lda([[0, 0]], 2), InputError, "the corpus is empty"),
    (lambda: fit.lda([[2**30] * 4], 2), LimitError, "tokens"),
    (lambda: fit.lda(["one text"], 2), TypeError, "split it"),
    (lambda: fit.lda([[1, 1]], 0), InputError, "topics"),
    (lambda: fit.lda([[1, 1]], 2, holdout=1), InputError, "`holdout` must be"),
    (lambda: fit.gaussian([[1, 2], [2, 1]]), InputError, "not positive definite"),
    (lambda: fit.gaussian([[1, 0], [0, 0]]), InputError, r"diagonal of precision\[1\] is 0"),
    (lambda: fit.gaussian(np.eye(2), [0]), InputError, "mean must have the shape"),
]


@pytest.mark.parametrize(("call", "kind", "words"), MISTAKES, ids=[own[2] for own in MISTAKES])
def test_a_mistake_is_named(call, kind, words):
    with pytest.raises(kind, match=words) as caught:
        call()
    again = pickle.loads(pickle.dumps(caught.value))
    assert (type(again), str(again)) == (caught.type, str(caught.value))


def test_a_panic_is_an_ordinary_exception():
    posterior = run()
    posterior._record["offsets"] = posterior._record["offsets"][:2]
    with pytest.raises(heatbath.Error, match="a bug in heatbath"):
        posterior.report()
    assert run().exact
