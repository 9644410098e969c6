"""Models from arrays and from files."""

import copy
import gzip
import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse

import heatbath
from support import DATASETS, grid, ising_weights, joint_weights, random_ising, small_model


def weights_of(model):
    states = np.stack(np.indices(model.cardinalities), axis=-1)
    return np.exp(model.log_weight(states))


def test_a_model_has_the_weights_of_its_factors():
    model, weights = small_model()
    np.testing.assert_allclose(weights_of(model), weights)
    assert model.log_weight([1, 2, 0, 3, 1]) == pytest.approx(np.log(weights[1, 2, 0, 3, 1]))
    assert repr(model) == "<heatbath.Model: 5 variables, 11 factors>"


def unaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


LAYOUTS = {
    "plain": lambda array: array,
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
    "unaligned": unaligned,
    "narrow": lambda array: array.astype(np.float32 if array.dtype.kind == "f" else np.uint8),
    "floats": lambda array: array.astype(float),
    "objects": lambda array: array.astype(object),
    "lists": lambda array: array.tolist(),
    "flat": lambda array: array.reshape(len(array), -1),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_of_an_array_gives_the_same_model(layout):
    scopes, tables = np.array([[0, 1], [2, 1], [2, 3]]), np.arange(1.0, 19).reshape(3, 2, 3)
    model = heatbath.Model([2, 3, 2, 3])
    model.add_factors(layout(scopes), layout(tables))
    expected = joint_weights([2, 3, 2, 3], scopes, np.log(tables))
    np.testing.assert_allclose(weights_of(model), expected)


def test_factors_may_share_a_table():
    scopes, table = np.array([[0, 1], [1, 2]]), np.array([[1.0, 2], [3, 0]])
    with np.errstate(divide="ignore"):
        expected = joint_weights([2] * 3, scopes, [np.log(table)] * 2)
    for shared in (table, table.ravel(), table[None], np.broadcast_to(table, (2, 2, 2))):
        model = heatbath.Model([2] * 3)
        model.add_factors(scopes, shared)
        np.testing.assert_allclose(weights_of(model), expected)


def test_a_model_owns_its_numbers_and_grows_between_runs():
    counts, table = np.array([2, 2]), np.array([1.0, 3.0])
    model = heatbath.Model(counts)
    model.add_factor(0, table)
    counts[:], table[:] = 5, 1
    first, twin = heatbath.sample(model), copy.copy(model)
    model.add_factor([0], [3, 1])
    assert heatbath.sample(model).marginal(0) == pytest.approx([0.5, 0.5])
    assert first.marginal(0) == pytest.approx([0.25, 0.75])
    assert heatbath.sample(twin).marginal(0) == pytest.approx([0.25, 0.75])


def test_a_call_that_fails_adds_no_factor():
    model, weights = small_model()
    with pytest.raises(heatbath.InputError, match="factor 2: the weight -1 is not"):
        model.add_factors(np.array([0, 2, 4]), [[0, 7], [5, 6], [-1, 1]])
    np.testing.assert_allclose(weights_of(model), weights)
    model.add_factor(2, [5, 6])
    np.testing.assert_allclose(weights_of(model), weights * np.reshape([5, 6], (2, 1, 1)))


def test_names_may_be_anything_hashable():
    names = [("cell", 0), "1", 1, None]
    model = heatbath.Model([2] * 4, names, {("cell", 0): [True, False], 1: ["a", ""]})
    model.add_factors([("cell", 0), ["1", 1]], [[1, 3], [[1, 0], [0, 1]]])
    found = heatbath.sample(model, {1: ""}).to_dict()
    assert found[("cell", 0)] == pytest.approx({True: 0.25, False: 0.75})
    assert found["1"] == {0: 0, 1: 1}
    with pytest.raises(heatbath.UnknownNameError):
        model.index(0)


@pytest.mark.parametrize("binary", [False, True])
def test_ising_takes_every_form_of_couplings(binary):
    fields, couplings = random_ising(5, 0)
    couplings[1, 3] = couplings[3, 1] = 0
    expected = ising_weights(fields, couplings, (0, 1) if binary else (-1, 1))
    edges, halves = np.argwhere(np.tril(couplings)), scipy.sparse.coo_array(couplings / 2)
    twice = (np.tile(halves.data, 2), (np.tile(halves.row, 2), np.tile(halves.col, 2)))
    forms = [couplings, couplings.tolist(), np.triu(couplings), np.tril(couplings)]
    forms += [scipy.sparse.coo_array(twice), scipy.sparse.csr_array(np.triu(couplings))]
    forms += [scipy.sparse.csr_matrix(couplings).asformat(kind) for kind in ("csc", "lil", "dia")]
    for form in forms:
        model = heatbath.ising(fields, form, binary=binary)
        np.testing.assert_allclose(weights_of(model), expected)
    model = heatbath.ising(fields, couplings[*edges.T], edges=edges, binary=binary)
    np.testing.assert_allclose(weights_of(model), expected)


@pytest.mark.parametrize("torus", [False, True])
def test_a_potts_grid_has_the_weights_of_its_formula(torus):
    rng, (height, width) = np.random.default_rng(0), (3, 4)
    unary, table = rng.normal(size=(height, width, 3)), rng.normal(size=(3, 3))
    across = rng.normal(size=(height, width - (not torus)))
    down = rng.normal(size=(height - (not torus), width))
    weighted = heatbath.potts_grid(unary, table, edge_weights=(across, down), torus=torus)
    plain = heatbath.potts_grid(unary, 0.7, torus=torus)
    for state in rng.integers(0, 3, (20, height, width)):
        own = agreeing = coupled = 0
        for row, column in itertools.product(range(height), range(width)):
            here = state[row, column]
            own += unary[row, column, here]
            for weights, other in [(across, (row, column + 1)), (down, (row + 1, column))]:
                if torus or (other[0] < height and other[1] < width):
                    there = state[other[0] % height, other[1] % width]
                    coupled += weights[row, column] * table[here, there]
                    agreeing += here == there
        assert weighted.log_weight(state.ravel()) == pytest.approx(own + coupled)
        assert plain.log_weight(state.ravel()) == pytest.approx(own + 0.7 * agreeing)


def test_a_file_keeps_its_names_however_it_is_saved(tmp_path):
    model = heatbath.read(DATASETS / "lawn.bif")
    expected = heatbath.sample(model).to_dict()
    assert "weather" in model.variables and all(map(str.isalpha, model.states("weather")))
    text = (DATASETS / "lawn.bif").read_text()
    (tmp_path / "LAWN.BIF.GZ").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "wide é.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    model.write(tmp_path / "lawn.hbg")
    for name, kind in [("LAWN.BIF.GZ", None), ("wide é.txt", "BIF"), ("lawn.hbg", None)]:
        assert heatbath.sample(heatbath.read(tmp_path / name, kind)).to_dict() == expected


def test_a_files_evidence_holds_unless_it_is_replaced(tmp_path):
    path = tmp_path / "model.uai"
    small_model()[0].write(path)
    (tmp_path / "model.uai.evid").write_text("1 1 2")
    (tmp_path / "other").write_text("1 3 0")
    assert heatbath.read(path).evidence == {1: 2}
    assert heatbath.read(path, evidence=tmp_path / "other").evidence == {3: 0}
    assert heatbath.read(path, evidence=[]).evidence == {}
    assert heatbath.sample(heatbath.read(path)).marginal(1).tolist() == [0, 0, 1]
    np.testing.assert_allclose(weights_of(heatbath.read(path, beta=2)), small_model()[1] ** 2)


def test_the_labels_of_a_formula_are_its_variables(tmp_path):
    (tmp_path / "f.cnf").write_text("p cnf 3 2\n1 2 0\n-1 3 0\n")
    model = heatbath.read(tmp_path / "f.cnf")
    assert list(model.variables) == [1, 2, 3]
    assert heatbath.sample(model, {1: True}).marginal(3).tolist() == [0, 1]
    assert np.exp(heatbath.sample(model).log_z) == pytest.approx(4)


def test_markov_logic_is_grounded_on_its_evidence(tmp_path):
    (tmp_path / "p.mln").write_text("Smokes(person)\nCancer(person)\n1.5 Smokes(x) => Cancer(x)\n")
    (tmp_path / "e.db").write_text("Smokes(Al)\n")
    model = heatbath.read(tmp_path / "p.mln", evidence=tmp_path / "e.db", query="Cancer")
    assert heatbath.sample(model).marginal("Cancer(Al)")[1] == pytest.approx(1 / (1 + np.exp(-1.5)))


def test_what_a_reader_assumes_is_a_warning(tmp_path):
    (tmp_path / "f.cnf").write_text("p cnf 2 1\n1 2\n")
    with pytest.warns(heatbath.ModelWarning, match="f.cnf: the last clause has no 0") as caught:
        heatbath.read(tmp_path / "f.cnf")
    assert caught[0].filename == __file__


def test_models_pickle(tmp_path):
    model, weights = small_model(names=["a", ("b",), 3.5, "d", "e"], states={"a": ["no", "yes"]})
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(weights_of(again), weights)
    assert again.variables == model.variables and again.states("a") == ("no", "yes")

    # A run lets the pages of a mapped model go, which must not clear those of a copy.
    grid(4).write(tmp_path / "grid.hbg")
    mapped = heatbath.read(tmp_path / "grid.hbg")
    again = pickle.loads(pickle.dumps(mapped))
    for _ in range(2):
        assert heatbath.sample(again).log_z == heatbath.sample(mapped).log_z
