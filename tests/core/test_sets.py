"""What all kinds of set share."""

import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
from matplotlib.figure import Figure

import setarith
from setarith import ConstrainedZonotope, IntervalMatrix, MatrixZonotope, Polytope, Zonotope

VECTOR_SETS = [
    IntervalMatrix([0, 1], [1, 2]),
    Zonotope([0, 1], [[1, 0], [0, 2]]),
    Polytope.from_bounds([-1, -1], [1, 3]),
    ConstrainedZonotope([0, 1], [[2, 0, 0], [0, 2, 0]], [[2, 0, 1]], [0]),
]
OTHERS = [
    IntervalMatrix("0.1"),
    IntervalMatrix.from_bounds([[0.1, -math.inf]], 0.7),
    Zonotope([0.1, 1e-300]),
    MatrixZonotope([[0.1, 2]], [[[1 / 3, 0]]]),
    MatrixZonotope([[0.1, 2]]),
    Polytope(np.zeros((0, 2)), []),
    ConstrainedZonotope([0.1]),
    ConstrainedZonotope([0.1], None, [[]], [1]),
    IntervalMatrix(np.zeros((2, 0))),
]


def test_import_is_light():
    code = "import setarith, setarith.convert, sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert not {"cvxpy", "sympy", "matplotlib", "scipy", "mpmath", "daqp"} & set(loaded)


def test_public_names_load_on_first_use():
    assert set(setarith.__all__) <= set(dir(setarith))
    assert all(getattr(setarith, name).__name__ == name for name in setarith.__all__)
    assert not hasattr(setarith, "Ellipsoid")


@pytest.mark.parametrize("S", VECTOR_SETS + OTHERS)
def test_printing_and_pickling(S):
    assert (
        eval(repr(S), {**{name: getattr(setarith, name) for name in setarith.__all__}, "inf": math.inf, "np": np}) == S
    )
    copy = pickle.loads(pickle.dumps(S))
    assert copy == S
    with pytest.raises(ValueError, match="read-only"):
        (copy.H if isinstance(S, Polytope) else copy.center)[...] = 0


def test_sets_do_not_share_memory_with_their_input():
    array = np.eye(2)
    sets = [IntervalMatrix(array), Zonotope(array[0], array), Polytope(array, array[0]), MatrixZonotope(array, [array])]
    before = repr(sets)
    array += 1
    assert repr(sets) == before


@pytest.mark.parametrize("S", VECTOR_SETS)
def test_numpy_on_either_side(S):
    shift = np.array([1.0, -1.0])
    assert shift + S == S + shift == S - -shift == IntervalMatrix([1, 0], [1, 2])
    assert shift - S == IntervalMatrix([1, -2], [1, 2])
    assert np.float64(2) * S == S * np.int64(2) == IntervalMatrix([0, 2], [2, 4])
    assert IntervalMatrix([1], 3) <= np.ones((1, 2)) @ S <= IntervalMatrix([1], 3 + 1e-12)
    assert IntervalMatrix(1, 3) <= np.ones(2) @ S <= IntervalMatrix(1, 3 + 1e-12)
    assert S / np.float64(-0.5) == -2 * S
    assert shift in S
    assert all(other == S for other in VECTOR_SETS)
    with pytest.raises(TypeError, match="<="):
        assert S in S


@pytest.mark.parametrize("S", VECTOR_SETS[1:])
@pytest.mark.parametrize("other", VECTOR_SETS)
def test_minus_between_sets_names_the_method(S, other):
    for left, right in ((S, other), (other, S)):
        with pytest.raises(TypeError, match="pontryagin_difference"):
            left - right


@pytest.mark.parametrize("S", VECTOR_SETS)
def test_plot_draws_the_projection(S):
    ax = S.plot(Figure().subplots(), coordinates=(1, 0), label="set", lw=3)
    assert ax.patches[0].get_xy()[:4].tolist() == [[-1, -1], [3, -1], [3, 1], [-1, 1]]
    assert ax.get_xlim()[1] >= 3


def test_an_unbounded_set_follows_the_view():
    ax = Polytope([[-1, 0], [0, -1], [1, -1], [-1, 1]], [0, 0, 1, 1]).plot(Figure().subplots())
    Zonotope([100, 100], np.eye(2)).plot(ax, facecolor="none")
    assert ax.patches[0].get_xy()[:, 0].max() > ax.get_xlim()[1] > 100
    assert ax.patches[1].get_edgecolor()[3] == 1
    ax.set(xlim=(-9, -8))
    assert len(ax.patches[0].get_xy()) == 0


@pytest.mark.parametrize("kind", [IntervalMatrix, Polytope])
def test_half_lines_and_strips_are_cut_around_the_view(kind):
    ax = Figure().subplots()
    kind.from_bounds([1], [np.inf]).plot(ax)
    kind.from_bounds([-np.inf, 1, 5], [np.inf, 2, 5]).plot(ax)
    ax.set(xlim=(0, 4), ylim=(0, 4))
    line, strip = (set(map(tuple, patch.get_xy())) for patch in ax.patches)
    assert line == {(1, 0), (8, 0)} and strip == {(-4, 1), (8, 1), (8, 2), (-4, 2)}


def test_plot_of_unusual_sets():
    ax = VECTOR_SETS[0].plot(Figure().subplots())
    Polytope([[1, 0], [-1, 0]], [0, -1]).plot(ax)
    Polytope([[1, 0]], [0]).plot(ax)
    assert len(ax.patches) == 2
    assert -2 < ax.get_xlim()[0] > ax.patches[1].get_xy()[:, 0].min()
    assert Zonotope([1], [[1]]).plot(ax).patches[-1].get_xy()[:2].tolist() == [[0, 0], [2, 0]]
    assert len(Zonotope([1, 1]).plot(ax).lines) == 1
    with pytest.raises(ValueError, match="vectors"):
        MatrixZonotope([[1]]).plot(ax)


@pytest.mark.parametrize("S", VECTOR_SETS[1:])
def test_bad_coordinates_and_divisors(S):
    for chosen in ([], [2], 0, [True, False], [0.0]):
        with pytest.raises(ValueError, match="whole numbers from 0 to 1"):
            S.project(chosen)
    with pytest.raises(ValueError, match="at least one dimension"):
        np.zeros((0, 2)) @ S
    with pytest.raises(ZeroDivisionError):
        S / 0


def test_values_that_hide_something_are_refused():
    with pytest.raises(TypeError, match="exact value"):
        IntervalMatrix(mpmath.pi)  # it would pass for the double 3.141592653589793
    with pytest.raises(ValueError, match="masked"):
        Zonotope(np.ma.array([1.0, 2.0], mask=[False, True]))


def test_results_beyond_the_largest_double():
    huge = sys.float_info.max
    assert Polytope.from_bounds([0, 0], [huge, 2]).volume() == math.inf
    assert IntervalMatrix(10**400, math.inf) == IntervalMatrix(0, math.inf)
    Z = Zonotope([huge], [[huge]])
    assert all(point in Z for point in Z.sample(5, seed=0))
    for call in (Z.vertices, Polytope([[1e-300], [-1]], [1e300, 0]).vertices):
        with pytest.raises(OverflowError, match="beyond the largest double"):
            call()
    with pytest.raises(OverflowError, match="cannot express"):
        Z.propagate(IntervalMatrix([[1]], math.inf), 2)


def test_the_docs_name_every_public_operation():
    docs = Path(__file__).parents[2] / "docs"
    text = "".join((docs / f"{page}.md").read_text("utf-8") for page in ("sets", "polytopes", "invariant-sets"))
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    names = set(setarith.__all__) - {"Equations"}  # which has its own page
    classes = [kind for kind in map(setarith.__getattr__, names) if isinstance(kind, type)]
    members = {name for kind in classes if not issubclass(kind, Exception) for name in dir(kind) if name[0] != "_"}
    assert (names | members) - quoted == set()
