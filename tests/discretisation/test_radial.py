"""Cylinders and spheres, against their analytic modes and their conservation of mass."""

from functools import partial

import numpy as np
import pytest
from equation_kinds import bead, field
from host_solutions import advanced, matrix_of, order, stepper_of, unit_line
from scipy.linalg import expm
from scipy.special import j0, jn_zeros, y0

import lgno_keras
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.discretisation.domain import Domain
from lgno_keras.discretisation.integrator import Integrator
from pde_data import DataError, DataWarning, FieldData

SHAPES = {"cylindrical": j0, "spherical": lambda kr: np.sinc(kr / np.pi)}
WAVENUMBERS = {
    ("cylindrical", "dirichlet"): jn_zeros(0, 1)[0],
    ("cylindrical", "neumann"): jn_zeros(1, 1)[0],
    ("spherical", "dirichlet"): np.pi,
    ("spherical", "neumann"): 4.493409457909,  # tan k = k
}
both_geometries = pytest.mark.parametrize("geometry", SHAPES)
both_centerings = pytest.mark.parametrize("centering", ["cell", "node"])
both_walls = pytest.mark.parametrize("wall", ["dirichlet", "neumann"])


def error_of_mode(text, power, geometry, wall, centering, accuracy, steps, stretch=0.0):
    """The largest error, the centre included, once the first mode has decayed by e."""
    r, layout = unit_line(steps, centering, stretch)
    domain, k = Domain(boundary=("neumann", wall), geometry=geometry, **layout), WAVENUMBERS[geometry, wall]
    mode = SHAPES[geometry](k * r)
    return np.abs(expm(matrix_of(text, domain, Derivatives(accuracy=accuracy)) / k**power) @ mode - mode / np.e).max()


@both_geometries
@both_walls
@both_centerings
@pytest.mark.parametrize(("accuracy", "stretch", "least"), [(2, 0.0, 1.8), (2, 0.05, 1.8), (4, 0.0, 3.8)])
def test_diffusion_converges_at_every_point(geometry, wall, centering, accuracy, stretch, least):
    error = partial(error_of_mode, "lap(u)", 2, geometry, wall, centering, accuracy, stretch=stretch)
    assert order(error, 32) > least


@both_geometries
@both_walls
def test_a_wall_mirrors_the_laplacian_for_a_law_of_fourth_order(geometry, wall):
    assert order(partial(error_of_mode, "-lap(lap(u))", 4, geometry, wall, "cell", 4), 96) > 1.8


@both_centerings
def test_a_pipe_converges_between_its_two_walls(centering):
    k = 3.123030919596  # J0(k) Y0(2k) = Y0(k) J0(2k)

    def error(steps):
        x, layout = unit_line(steps, centering)
        domain = Domain(boundary="dirichlet", geometry="cylindrical", **layout | {"origin": (1 + x[0],)})
        mode = j0(k * (1 + x)) * y0(k) - y0(k * (1 + x)) * j0(k)
        return np.abs(expm(matrix_of("lap(u)", domain, Derivatives(accuracy=4)) / k**2) @ mode - mode / np.e).max()

    assert order(error, 16) > 2.8


@both_geometries
@both_walls
@both_centerings
def test_no_mode_grows_around_a_hole_of_any_size(geometry, wall, centering):
    x, layout = unit_line(20, centering)
    for hole in (0.01, 0.05, 0.08, 0.11, 0.13, 0.16, 0.3):
        domain = Domain(boundary=wall, geometry=geometry, **layout | {"origin": (hole + x[0],)})
        assert np.linalg.eigvals(matrix_of("lap(u)", domain, Derivatives(accuracy=4))).real.max() < 1e-9


@both_centerings
def test_a_cylinder_with_a_length_converges(centering):
    k = WAVENUMBERS["cylindrical", "neumann"]

    def error(steps):
        r, layout = unit_line(steps, centering)
        square = {name: layout[name] * 2 for name in ("spacing", "grid", "origin")}
        domain = Domain(dt=0.02, boundary="neumann", geometry="cylindrical", **layout | square)
        mode = j0(k * r)[:, None] * np.cos(np.pi * r)
        end = advanced("lap(u)", mode, domain, Derivatives(), Integrator("rk4", 100))
        return np.abs(end - mode * np.exp(-0.02 * (k**2 + np.pi**2))).max()

    assert order(error, 12) > 1.8


@both_geometries
@pytest.mark.parametrize("text", ["lap(u)", "lap(u^3)", "lap(exp(u)) + 2 lap(u)"])
def test_narrow_stencils_conserve_the_mass_of_any_field_exactly(geometry, text):
    r, layout = unit_line(20, "cell")
    domain = Domain(boundary="neumann", geometry=geometry, **layout)
    rate = stepper_of(text, domain, Derivatives()).respond(np.random.default_rng(0).random((1, 1, 20)))[0, 0]
    assert abs(rate @ r**domain.curvature) < 1e-13 * np.abs(rate).sum()


@both_geometries
@both_centerings
@pytest.mark.parametrize("text", ["u_t = lap(u)", "u_t = lap(u^2)"])
def test_a_drop_at_the_centre_spreads_to_the_level_of_its_mass(geometry, centering, text):
    r, _ = unit_line(32, centering)
    start = 1 + np.cos(np.pi * r)
    data = field([start], spacing=1 / 32, dt=0.1, boundary="neumann", centering=centering, geometry=geometry)
    level = {"cylindrical": 1 - 4 / np.pi**2, "spherical": 1 - 6 / np.pi**2}[geometry]
    model = lgno_keras.from_equation(text, data)
    assert model.integrator.method == "rkc"
    assert model.rollout(data.u[:, 0], 20)[0, -1] == pytest.approx(level, abs=1e-3)


@pytest.mark.slow
def test_the_laplacian_may_be_written_out_with_a_point_on_the_centre():
    data = bead("node")
    for text in ("u_t = 0.05*(u_xx + 2*u_x/x)", "u_t = 0.05*(x^2*u_x)_x/x^2"):
        assert np.abs(lgno_keras.from_equation(text, data).rollout(data.u[:, 0], 7) - data.u).max() < 1e-4


@pytest.mark.slow
def test_a_wave_passes_through_the_centre_of_a_sphere():
    r, t = np.linspace(0, 4, 81), 0.1 * np.arange(21)[:, None]
    near = r.clip(min=1e-6)
    u = sum((near + way * (t - 1)) * np.exp(-8 * (near + way * (t - 1)) ** 2) for way in (1, -1)) / near
    data = field(u, spacing=0.05, dt=0.1, boundary="neumann", centering="node", geometry="spherical")
    made = lgno_keras.from_equation("u_tt = lap(u)", data).rollout(data.u[:, 10], 10, velocity=0 * data.u[:, 0])
    assert np.abs(made - data.u[:, 10:]).max() < 5e-3


@pytest.mark.slow
def test_fit_finds_diffusion_with_a_point_on_the_centre():
    r, t = np.linspace(0, 1, 21), 0.1 * np.arange(40)[:, None]
    u = 1 - sum(np.exp(-0.05 * (k * np.pi) ** 2 * t) * np.sinc(k * r) / k for k in (1, 2, 3))
    terms = lgno_keras.explain(lgno_keras.fit(bead("node").replace(u=u[None, ..., None], times=t[:, 0]))).terms["u_t"]
    assert terms == pytest.approx({"Δu": 0.05}, rel=0.01)


def test_a_finer_grid_still_starts_at_the_centre():
    model = lgno_keras.from_equation("u_t = 0.05*lap(u)", bead())
    assert model.adapted(spacing=0.01).domain.origin == pytest.approx((0.005,))
    assert model.adapted(centering="node").domain.origin == pytest.approx((0.0,))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("u_t = invlap(u)", {}, "Δ⁻¹.*spherical geometry, because these take all cells to be of one size"),
        ("u_t = lap(u) - mean", {}, "conserved mean.*spherical geometry"),
        ("u_t = -u_x", {"derivatives": Derivatives("flux")}, "limited fluxes.*spherical geometry"),
        ("u_t = lap(u) + pressure", {}, "every channel is a scalar there, and a velocity is a vector"),
        ("u_t = lap(u) - 2*u/x^2", {}, "infinite at the centre"),
        ("u_t = -lap(lap(u))", {}, 'infinite at the centre.*centering="cell"'),
    ],
)
def test_what_a_radius_cannot_have_is_refused_with_the_reason(text, options, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.from_equation(text, bead("node"), **options)


@pytest.mark.parametrize("name", ["LGNO", "MLPConv", "LOINN", "FNO", "CNO", "GNO", "DeepONet"])
def test_a_network_is_refused(name):
    with pytest.raises(DataError, match="spherical geometry, because it applies the same weights at every radius"):
        getattr(lgno_keras, name).from_data(bead())


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ("periodic", "cannot be periodic"),
        ({"value": 1}, r"is the centre.*boundary=\(\"neumann\", \{'value': 1.0\}\)"),
        (("neumann", "clamped"), "sets two conditions"),
        (("neumann", "unbounded"), "reaches far beyond the probes"),
    ],
)
def test_adapted_refuses_sides_that_a_sphere_cannot_have(boundary, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.from_equation("u_t = 0.05*lap(u)", bead()).adapted(boundary=boundary)


def test_a_model_keeps_to_its_geometry():
    data = bead()
    slab = lgno_keras.from_equation("u_t = 0.05*lap(u)", FieldData(data.u, data.spacing, data.dt, data.boundary))
    for use in (lambda: slab.adapted(layout=data), lambda: lgno_keras.forecast(slab, data)):
        with pytest.raises(DataError, match="cartesian geometry, but the data are spherical"):
            use()
    with pytest.warns(DataWarning, match=r"that of a slab.*write lap\(u\)"):
        lgno_keras.from_equation("u_t = 0.05*u_xx", data)


def test_fit_refuses_a_value_at_the_centre():
    r, t = (np.arange(16) + 0.5) / 16, 0.01 * np.arange(12)[:, None]
    u = (np.exp(-(np.pi**2) * t) * np.sinc(r))[None, ..., None]
    data = FieldData(u, positions=[r], dt=0.01, boundary="dirichlet", geometry="spherical")
    with pytest.warns(DataWarning), pytest.raises(DataError, match="the centre, which has no area"):
        lgno_keras.fit(data)
