"""Many cases of evidence in one call."""

import pickle

import numpy as np
import pandas as pd
import pytest

import heatbath
from support import DATASETS, Z_LIMIT, given, marginal, small_model

ROWS = [{1: 2, 4: 0}, {}, {4: 1}, {1: 0}]


def named_model():
    return small_model(names=list("abcde"), states={"b": ["low", "mid", "high"]})


FORMS = {
    "mappings": ROWS,
    "array": np.asfortranarray([[row.get(own, -1) for own in range(5)] for row in ROWS]),
    "frame": pd.DataFrame({"b": ["high", None, "", "low"], "e": [0, np.nan, 1, np.nan]}),
    "typed frame": pd.DataFrame(
        {
            "e": pd.array([False, pd.NA, True, pd.NA], dtype="boolean"),
            "b": pd.Categorical(["high", None, None, "low"], ["unused", "low", "high"]),
        }
    ),
}


@pytest.mark.parametrize("cases", FORMS.values(), ids=FORMS)
def test_each_case_has_its_own_marginals(cases):
    model, weights = named_model()
    answers = heatbath.sample(model, {"c": 1}, cases=cases)
    assert len(answers) == 4 and answers.exact.all() and answers.converged.all()
    for variable in range(5):
        expected = [marginal(given(weights, row | {2: 1}), variable) for row in ROWS]
        np.testing.assert_allclose(answers.marginal(variable), expected, atol=1e-12)


def test_cases_have_log_z_and_errors():
    model, weights = named_model()
    log_z = np.log([given(weights, row).sum() for row in ROWS])
    np.testing.assert_allclose(heatbath.sample(model, cases=ROWS, log_z=True).log_z, log_z)
    sampled = heatbath.sample(model, cases=ROWS, log_z=True, sampler="chromatic", sweeps=4000)
    assert sampled.converged.all() and not sampled.exact.any()
    assert np.all(np.abs(sampled.log_z - log_z) < Z_LIMIT * sampled.log_z_error)
    error = sampled.marginal("d") - [marginal(given(weights, row), 3) for row in ROWS]
    assert np.all(np.abs(error) < Z_LIMIT * sampled.standard_error("d"))
    with pytest.warns(heatbath.ConvergenceWarning, match="4 of 4 cases have not converged"):
        heatbath.sample(model, cases=ROWS, sampler="chromatic", sweeps=2)


def test_an_impossible_case_stops_no_other():
    model = heatbath.Model([2, 2])
    model.add_factor([0, 1], [[1, 0], [0, 3]])
    cases = [[0, -1], [0, 1], [-1, -1]]
    with pytest.warns(heatbath.ConvergenceWarning, match="1 of 3 cases are impossible.*: 1"):
        answers = heatbath.sample(model, cases=cases)
    np.testing.assert_allclose(answers.marginal(1), [[1, 0], [np.nan] * 2, [0.25, 0.75]])
    assert answers.impossible.tolist() == [False, True, False]
    assert repr(answers) == "<heatbath.Cases: 3 cases of 2 variables, 2 exact, 1 impossible>"
    states = [best and best.state.tolist() for best in heatbath.map(model, cases=cases, time=5)]
    assert states == [[0, 0], None, [1, 1]]


def test_a_frame_comes_back_as_a_frame():
    model = heatbath.read(DATASETS / "lawn.bif")
    frame = pd.read_csv(DATASETS / "lawn-cases.csv")
    frame.index = [f"day {number}" for number in range(len(frame))]
    with pytest.warns(heatbath.ConvergenceWarning, match="impossible"):
        answers = pickle.loads(pickle.dumps(heatbath.sample(model, cases=frame, report="weather")))
    table = answers.to_pandas()
    assert answers.variables == ["weather"] and list(table.index) == list(frame.index)
    for day, row in frame[~answers.impossible].iterrows():
        alone = heatbath.sample(model, row).to_dict()["weather"]
        assert table.loc[day, "weather"].to_dict() == pytest.approx(alone)
    with pytest.raises(heatbath.UnknownNameError, match="was not in report"):
        answers.marginal(next(name for name in model.variables if name != "weather"))


def test_no_cases_have_no_answers():
    model = named_model()[0]
    for cases in ([], np.empty((0, 5), int), pd.DataFrame({"b": []})):
        assert heatbath.sample(model, cases=cases).marginal("b").shape == (0, 3)
