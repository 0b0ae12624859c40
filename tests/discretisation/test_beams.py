"""A beam's ends, against the modes of Euler–Bernoulli theory."""

import numpy as np
import pytest
from equation_kinds import cantilever, field
from host_solutions import matrix_of, order, unit_line

import lgno_keras
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from pde_data import DataError

# The wavenumbers of the first two modes that bend a beam of length 1, such as the roots of cos k cosh k = −1.
WAVENUMBERS = {
    ("clamped", "free"): (1.875104068712, 4.694091132974),
    ("free", "clamped"): (1.875104068712, 4.694091132974),
    ("clamped", "clamped"): (4.730040744863, 7.853204624096),
    ("free", "free"): (4.730040744863, 7.853204624096),
    ("clamped", "pinned"): (3.926602312048, 7.068582745629),
    ("pinned", "free"): (3.926602312048, 7.068582745629),
    ("pinned", "pinned"): (np.pi, 2 * np.pi),
}
every_beam = pytest.mark.parametrize("ends", WAVENUMBERS, ids="-".join)
both_centerings = pytest.mark.parametrize("centering", ["cell", "node"])


def eigenvalues(ends, centering, steps, accuracy=4, stretch=0.0):
    domain = Domain(boundary=ends, **unit_line(steps, centering, stretch)[1])
    return np.linalg.eigvals(matrix_of("u_xxxx", domain, Derivatives(accuracy=accuracy)))


def error_of_modes(ends, *arguments, **options):
    found = np.sort(eigenvalues(ends, *arguments, **options).real)
    return np.abs(found[found > 1][:2] / np.power(WAVENUMBERS[ends], 4) - 1).max()


@every_beam
@both_centerings
@pytest.mark.parametrize("accuracy", [2, 4])
def test_the_modes_converge_at_the_order_of_the_stencil(ends, centering, accuracy):
    assert order(lambda steps: error_of_modes(ends, centering, steps, accuracy), 40) > accuracy - 0.4
    assert error_of_modes(ends, centering, 40, accuracy) < {2: 1e-2, 4: 1e-4}[accuracy]


@every_beam
@both_centerings
def test_the_modes_converge_on_uneven_points(ends, centering):
    assert order(lambda steps: error_of_modes(ends, centering, steps, 2, stretch=0.05), 40) > 1.7


@every_beam
@both_centerings
def test_no_mode_grows(ends, centering):
    for steps, accuracy in [(6, 2), (11, 2), (16, 4), (41, 4), (25, 6), (30, 8)]:
        found = eigenvalues(ends, centering, steps, accuracy)
        rounding = 1e-12 * np.abs(found).max()
        assert found.real.min() > -rounding
        assert np.abs(found.imag).max() < rounding


@both_centerings
def test_a_cantilever_rings_down_as_theory_says(centering):
    data = cantilever(centering, frames=200)
    model = lgno_keras.from_equation("u_tt = -0.01*u_xxxx - 0.2*u_t", data)
    made = model.rollout(data.u[:, 0], 199, velocity=-0.1 * data.u[:, 0])
    assert np.abs(made - data.u).max() < 1e-3 * np.abs(data.u).max()


def test_the_steps_are_short_enough_for_the_stiff_mode_of_a_clamped_end():
    start = np.random.default_rng(0).normal(size=(1, 12))
    data = field(start, spacing=1.0, dt=0.49, boundary="dirichlet")
    model = lgno_keras.from_equation("u_t = -u_xxxx", data, integrator="rk4", substeps=4).adapted(boundary="clamped")
    assert np.abs(model.rollout(data.u[:, 0], 200)[:, -1]).max() < np.abs(start).max()


def test_a_beams_end_is_refused_for_an_equation_of_second_order():
    data = cantilever()
    with pytest.raises(DataError, match=r'"clamped" end sets two conditions.*of order 2.*"dirichlet"'):
        lgno_keras.from_equation("u_tt = u_xx", data)
    string = lgno_keras.from_equation("u_tt = u_xx", data.replace(boundary="dirichlet"))
    with pytest.raises(DataError, match='"free" end sets two conditions'):
        string.adapted(boundary=("dirichlet", "free"))
