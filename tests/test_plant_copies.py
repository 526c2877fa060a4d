"""However a plant was stated, no way of copying it changes it unannounced."""

import itertools
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat
from scipy.linalg import solve_continuous_are

import hinflib as hl

pytestmark = pytest.mark.filterwarnings("error")

DYNAMICS = ("A", "B", "E", "A1", "B_noise", "E_noise")
COST = ("Q", "R", "S", "C", "Du", "Dv")
FORMS = ["Q R", "Q D", "Q R S", "C R", "C D", "C R S", "C Du", "C Du R", "C Du S", "C Du R S"]
FORMS += ["C Dv R", "C Dv R S", "C Du Dv", "C Du Dv R", "C Du Dv S", "C Du Dv R S"]
SIZES = [(1, 1, 1, 1), (2, 2, 2, 2), (3, 2, 1, 0), (2, 1, 0, 3), (1, 2, 3, 2)]  # n, m, p, sources
SUFFIXES = [".npz", ".mat"]


def generated(form, n, m, p, sources):
    """Return a random plant whose cost is stated by the arguments that ``form`` lists."""
    normal = np.random.default_rng([n, m, p, sources]).standard_normal
    given = {name: normal((n, width)) for name, width in zip("ABE", (n, m, p), strict=True)}
    for name, drift in zip(DYNAMICS[3:], "ABE", strict=True):
        given[name] = normal((sources, *given[drift].shape))
    C, Du, Dv = (normal((n + m + p, width)) for width in (n, m, p))
    D, S = normal((m + 4 * n + p, m)), 1e-3 * normal((n, m))
    cost = {"C": C, "Du": Du, "Dv": Dv, "D": D, "Q": C.T @ C, "R": D.T @ D}
    cost["S"] = S @ S.T if n == m else S  # as a Riccati solution might look
    return hl.Plant(**given, **{name: cost[name] for name in form.split()})


PLANTS = {f"{form} {size}": generated(form, *size) for form in FORMS for size in SIZES}
PLANTS |= {f"{form}, no control": generated(form, 2, 0, 2, 2) for form in ("Q", "C", "C Dv")}
PLANTS |= {
    "no inputs": hl.Plant(A=-1, Q=1),
    "no output": hl.Plant(A=-np.eye(2), B=[0, 1], C=np.zeros((0, 2)), R=1),
    "no cost": hl.Plant(A=-1, E=1, Q=0),
    "numbers": hl.Plant(A=-1, B=1, E=1, A1=[0.1, 0.2], Q=1, R=2, S=0.5),
    "zeros": hl.Plant(A=-0.0, B=0, E=0, A1=[0, 0], C=0, Du=0, Dv=0, R=1),
    "lqr's S": hl.Plant(A=0, B=1, Q=1, R=1, S=1),
}
each_plant = pytest.mark.parametrize("plant", PLANTS.values(), ids=list(PLANTS))


def weight(plant):
    output = np.hstack([plant.C, plant.Du, plant.Dv])
    return output.T @ output


def is_same(copy, plant):
    pairs = [(getattr(copy, name), getattr(plant, name)) for name in (*DYNAMICS, *"QRS")]
    pairs.append((weight(copy), weight(plant)))
    return all(a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-10) for a, b in pairs)


def outcome(plant, make, /, *args, **kwargs):
    """Return "same", "warned" or "refused", and fail if the plant changed in silence."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            copy = make(*args, **kwargs)
        except ValueError:
            return "refused"
    assert caught or is_same(copy, plant), list(kwargs)
    return "warned" if caught else "same"


def assert_identical(copy, plant):
    for name in (*DYNAMICS, *COST):
        a, b = getattr(copy, name), getattr(plant, name)
        assert (a.shape, a.tobytes()) == (b.shape, b.tobytes()), name


def subsets(names):
    return [part for k in range(len(names)) for part in itertools.combinations(names, k + 1)]


def whole_statements(plant):
    """Return each set of attributes that holds all of the cost, once or more than once."""
    wholes = [{"C", "Du", "Dv"}] + ([] if plant.Dv.any() else [{"C", "Du"}, {*"QRS"}, {*"CRS"}])
    return [
        {name: getattr(plant, name) for name in (*DYNAMICS, *names)}
        for names in subsets(COST)
        if any(whole <= set(names) for whole in wholes)
    ]


def save(path, variables):
    savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
    return path


@each_plant
def test_replacing_attributes_by_themselves(plant):
    for names in subsets(COST):
        own = {name: getattr(plant, name) for name in names}
        if "Q" in names:
            outcome(plant, plant.replace, **own)
        else:
            assert is_same(plant.replace(**own), plant)
        outcome(plant, plant.replace, **{name: value.copy() for name, value in own.items()})


@each_plant
def test_passing_attributes_by_hand(plant):
    assert outcome(plant, hl.Plant, **vars(plant)) == ("refused" if plant.Dv.any() else "same")
    output = {name: getattr(plant, name) for name in (*DYNAMICS, "C", "Du", "Dv")}
    assert outcome(plant, hl.Plant, **output) == "same"
    for attributes in whole_statements(plant):
        outcome(plant, hl.Plant, **attributes)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("form", FORMS)
def test_saving_attributes(form, suffix, tmp_path):
    for plant in (PLANTS[f"{form} {size}"] for size in SIZES[:3]):
        for attributes in [vars(plant), *whole_statements(plant)]:
            path = save(tmp_path / f"plant{suffix}", attributes)
            if outcome(plant, hl.load_plant, path) == "refused":  # follow the refusal's advice
                rival = {"Q": None} if {"Q", "C", "Du", "Dv"} <= set(attributes) else {}
                outcome(plant, hl.load_plant, path, noise_axis=0, **rival)


def test_R_beside_Du_is_still_added_and_a_sum_draws_a_warning():
    stated = {"A": -1, "B": 1, "E": 1, "C": [[3], [1]], "Du": [[2], [0]]}
    plant, dearer = hl.Plant(**stated), hl.Plant(**stated, R=1)
    assert (plant.replace(R=plant.R).R, dearer.R, plant.replace(R=1).R) == (4, 5, 5)
    with pytest.warns(UserWarning, match="^R equals DuᵀDu.*leave out R") as first:
        assert hl.Plant(**stated, R=plant.R).R == 8
    with pytest.warns(UserWarning, match="^R is a multiple of plant.R.*Du=None") as second:
        assert plant.replace(R=2 * plant.R).R == 12
    assert [warning.filename for warning in (*first, *second)] == [__file__] * 2
    with pytest.warns(UserWarning, match="^R is a multiple"):
        dearer.replace(R=dearer.R.item())
    with pytest.warns(UserWarning, match="is a multiple of plant.C"):
        dearer.replace(C=2 * dearer.C, Du=dearer.Du)
    assert plant.replace(R=2 * plant.R, S=plant.S, Du=None).R == 8


def test_its_own_C_lets_a_plant_of_weights_take_a_feedthrough():
    plant = hl.Plant(A=-1, B=1, E=1, Q=4, R=1)
    assert hl.hinf_norm(plant.replace(C=plant.C).replace(Dv=[1, 0])) == pytest.approx(3)


@pytest.mark.parametrize("suffix", SUFFIXES)
@each_plant
def test_a_saved_plant_comes_back_bit_for_bit(plant, suffix, tmp_path):
    hl.save_plant(tmp_path / f"plant{suffix}", plant)
    loaded = hl.load_plant(tmp_path / f"plant{suffix}")
    assert_identical(loaded, plant)
    assert_identical(loaded.replace(R=7), plant.replace(R=7))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_fitted_plant_and_one_that_drew_a_warning_come_back_with_none(suffix, tmp_path):
    u, v, t = hl.multisine(seed=1), hl.multisine(seed=2), np.linspace(0, 20, 1001)
    log = hl.simulate(hl.examples.f16(), t, u=u, v=v, paths=10, seed=0)
    with pytest.warns(UserWarning, match="counts twice"):
        twice = hl.Plant(A=-1, B=1, C=3, Du=1, R=1)
    for plant in (hl.identify(log, Q=np.eye(3), R=1), twice):
        hl.save_plant(tmp_path / f"plant{suffix}", plant)
        assert_identical(hl.load_plant(tmp_path / f"plant{suffix}"), plant)
        assert_identical(pickle.loads(pickle.dumps(plant)), plant)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_plant_of_format_1_opens_and_takes_keywords(suffix):
    path = Path(__file__).parent / "data" / f"plant_v1{suffix}"
    A, A1 = [[0, 1], [-1, -0.1]], np.arange(8).reshape(2, 2, 2) / 10
    dynamics = {"A": A, "B": np.eye(2), "E": [0, 1], "A1": A1}
    plant = hl.Plant(**dynamics, C=np.eye(2), Du=[[1, 0], [0, 0]], Dv=[0, 0.5], R=3)
    assert_identical(hl.load_plant(path), plant)
    assert_identical(hl.load_plant(path, A1=None, D11=None), plant.replace(A1=None, Dv=None))
    assert_identical(hl.load_plant(path, Q=np.eye(2), R=1), hl.Plant(**dynamics, Q=np.eye(2), R=1))


def test_a_saved_plant_that_was_cut_or_edited(tmp_path):
    path, plant = tmp_path / "plant.mat", PLANTS["Q R (2, 2, 2, 2)"]
    hl.save_plant(path, plant)
    whole = path.read_bytes()
    variables = {name: value for name, value in loadmat(path).items() if name[0] != "_"}
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="plant.mat"):
            hl.load_plant(path)
    with pytest.warns(UserWarning, match="did not use S$"):
        assert_identical(hl.load_plant(save(path, variables | {"S": 0.01 * plant.A})), plant)
    with pytest.raises(ValueError, match="format version 2.*newer hinflib"):
        hl.load_plant(save(path, variables | {"hinflib_format": 2}))
    del variables["hinflib_plant"]
    with pytest.warns(UserWarning, match="did not use hinflib_format$"):
        assert_identical(hl.load_plant(save(path, variables)), plant)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    path, plant = tmp_path / "plant.npz", hl.examples.f16()
    hl.save_plant(path, plant)
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="No space.*plant.npz"):
        hl.save_plant(path, hl.examples.mast())
    with pytest.raises(ValueError, match="^plant must be a Plant"):
        hl.save_plant(path, vars(plant))
    with pytest.raises(ValueError, match="^path must be .* .npz, .mat"):
        hl.save_plant(tmp_path / "plant.csv", plant)
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(hl.load_plant(path), plant)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("n", [1, 3])
def test_a_symmetric_S_is_the_cross_weight_unless_it_is_lqrs_result(n, suffix, tmp_path):
    I, path = np.eye(n), tmp_path / f"plant{suffix}"
    stated = {"A": -2 * I + np.eye(n, k=1), "B": I, "Q": I, "R": I}
    assert_array_equal(hl.load_plant(save(path, stated | {"S": -0.3 * I})).S, -0.3 * I)
    with pytest.warns(UserWarning, match="S was taken as the cross weight; pass S=None"):
        assert_array_equal(hl.load_plant(save(path, stated | {"S": 0.3 * I})).S, 0.3 * I)
    solution = solve_continuous_are(*stated.values())
    assert_allclose(hl.Plant(**stated, S=solution).S, solution)  # it would be a valid one
    for S in (solution, solution.round(5), 2 * I):
        with pytest.warns(UserWarning, match="did not use S$"):
            assert not hl.load_plant(save(path, stated | {"S": S})).S.any()
