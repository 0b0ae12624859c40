"""`fit` on small recordings of each kind that users bring, all from independent solvers."""

import warnings

import keras
import numpy as np
import pytest
from laws import random_data
from recordings import burgers, burgers_rate, half_forecast, kdv, relative_error, smooth_field, spectral, walled
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lgno_keras
import pde_data
from pde_data import DataError, DataWarning, FieldData

pytestmark = pytest.mark.filterwarnings("error::pde_data.DataWarning")
BURGERS = {"u u_x": -1.0, "u_xx": 0.1}
TURN = 2 * np.pi


def terms(model, left="u_t"):
    return lgno_keras.explain(model).terms[left]


@pytest.fixture(scope="module")
def burgers_model():
    return lgno_keras.fit(burgers().frames(0, 20))


def test_a_polynomial_law_is_forecast_read_and_reported(burgers_model):
    assert lgno_keras.evaluate(burgers_model, burgers(), start=19).relative_l2 < 1e-4
    assert lgno_keras.explain(burgers_model).equations == ["u_t = -1.000 u u_x + 0.1000 u_xx"]
    assert burgers_model.report["score"] < 1e-4 < 0.05 < burgers_model.report["frozen_score"]
    assert not keras.ops.convert_to_numpy(burgers_model(np.zeros((1, 20, 1), "float32"))).any()


def test_weak_diffusion_that_rules_the_short_waves_is_part_of_the_equation():
    start = 0.3 * smooth_field((256,), 1, 2)[None]
    data = spectral(lambda u, d, t: u - u**3 + 2e-4 * d(u, 2), start, lengths=[TURN], times=0.02 * np.arange(21))
    assert terms(lgno_keras.fit(data)) == pytest.approx({"u": 1.0, "u^3": -1.0, "u_xx": 2e-4}, rel=0.01)


def test_the_law_carries_to_another_start_time_step_and_grid(burgers_model):
    assert lgno_keras.evaluate(burgers_model, burgers(seed=5, points=192, frames=11, dt=0.1)).relative_l2 < 1e-4


def test_an_unknown_forcing_is_inferred(burgers_model):
    x = TURN * np.arange(96) / 96
    forced = spectral(
        lambda u, d, t: burgers_rate(u, d, t) + np.sin(2 * x - 3 * t),
        0.5 * smooth_field((96,), 3)[None],
        lengths=[TURN],
        times=0.04 * np.arange(21),
    )
    truth = np.sin(2 * x - 3 * forced.times[:, None])[None, ..., None]
    assert relative_error(lgno_keras.infer_forcing(burgers_model, forced), truth) < 1e-3
    assert terms(lgno_keras.fit(forced.replace(forcing=truth), radius=3)) == pytest.approx(BURGERS, rel=1e-3)


@pytest.mark.parametrize("points", [64, 128])
def test_a_finely_sampled_linear_flow_is_not_mistaken_for_euler_steps(points):
    """Euler steps would match it too, with the diffusivity 0.1 + dt / 2."""
    x, t = TURN * np.arange(points) / points, 0.02 * np.arange(40)[:, None]
    u = sum(np.exp(-0.1 * k**2 * t) * np.sin(k * (x - t) + k) / k for k in (1, 2, 4))
    model = lgno_keras.fit(FieldData(u[None, ..., None], x[1], 0.02))
    assert terms(model) == pytest.approx({"u_x": -1.0, "u_xx": 0.1}, rel=1e-3)


@pytest.mark.slow
def test_a_stiff_law():
    model, error = half_forecast(kdv())
    assert error < 1e-3
    assert model.integrator.method == "etdrk4"
    assert terms(model) == pytest.approx({"u u_x": -1.0, "u_xxx": -1.0}, rel=1e-2)


@pytest.mark.slow
def test_a_law_that_is_no_polynomial_between_walls():
    boundary = ({"x-": {"derivative": 0.3}, "x+": {"value": 0.2}}, ({"derivative": 0.3}, {"value": 0.2}))
    data = walled(
        {"u": "0.01 * laplace(u) + 2 * sin(5 * u) / (1 + u**2)"},
        [(0, 2)],
        [60],
        boundary,
        [lambda x: 0.2 + 0.9 * np.cos(5 * x) * np.sin(np.pi * x / 2) ** 2],
        0.01 * np.arange(61),
    )
    model, error = half_forecast(data, radius=1)
    assert error < 1e-3
    assert lgno_keras.explain(model).network_share > 0.5
    assert model.report["verdict"] == "approximation"


@pytest.mark.slow
def test_two_fields_in_2d_with_mixed_boundaries_unequal_spacings_and_an_offset():
    boundary = ({"x": "periodic", "y-": {"value": 0}, "y+": {"derivative": 0}}, ["periodic", ("dirichlet", "neumann")])
    starts = [lambda x, y, seed=seed: smooth_field(x.shape, seed, 2) * np.sin(np.pi * y) ** 2 for seed in (0, 1)]
    equations = {"u": "0.01 * laplace(u) + u - u**3 - v + 0.05", "v": "0.02 * laplace(v) + 0.5 * u - v"}
    model, error = half_forecast(
        walled(equations, [(0, 2), (0, 1)], [20, 14], boundary, starts, 0.02 * np.arange(31), [True, False])
    )
    assert error < 1e-4
    assert terms(model) == pytest.approx({"1": 0.05, "u": 1, "v": -1, "u^3": -1, "u_xx": 0.01, "u_yy": 0.01}, rel=1e-2)


@pytest.mark.slow
def test_3d():
    starts = [lambda x, y, z: smooth_field(x.shape, 0, 2)]
    data = walled(
        {"u": "0.01 * laplace(u) - d_dz(u) / 5 + u * (1 - u)"},
        [(0, 1)] * 3,
        [8, 9, 10],
        ("periodic",) * 2,
        starts,
        0.01 * np.arange(21),
        True,
    )
    model, error = half_forecast(data)
    assert error < 1e-4
    assert terms(model) == pytest.approx(
        {"u": 1, "u^2": -1, "u_z": -0.2, "u_xx": 0.01, "u_yy": 0.01, "u_zz": 0.01}, rel=1e-2
    )


def test_walls_on_the_grid_points():
    x, t = np.linspace(0, 1, 41), 0.02 * np.arange(31)[:, None]
    modes = sum(np.exp(-0.05 * k**2 * t) * np.sin(k * x) for k in np.pi * np.array([0.5, 1.5, 3.5]))
    data = FieldData(
        (1 + 2 * x + modes)[None, ..., None], x[1], 0.02, ({"value": 1}, {"derivative": 2}), centering="node"
    )
    model, error = half_forecast(data)
    assert error < 1e-5
    assert terms(model) == pytest.approx({"u_xx": 0.05}, rel=1e-2)


@pytest.mark.slow
def test_a_crop_with_open_sides():
    crop = burgers().replace(u=burgers().u[:, :, 10:70], boundary="open")
    model, error = half_forecast(crop, radius=3, hidden=0)
    assert error < 1e-3
    only_the_ends = crop.u.copy()
    only_the_ends[:, :, 1:-1] = np.nan
    assert relative_error(model.rollout(crop.u[:, 0], 40, rim=only_the_ends), crop.u) < 1e-3


def test_noise():
    clean = burgers(frames=81, dt=0.02)
    training = clean.frames(0, 40)
    model = lgno_keras.fit(
        training.replace(u=training.u + 0.01 * clean.u.std() * np.random.default_rng(0).normal(size=training.u.shape))
    )
    assert lgno_keras.evaluate(model, clean, start=39).relative_l2 < 1e-2
    assert any(model.report["smoothing"])
    assert model.report["noise"] == pytest.approx(0.01, rel=0.3)


def test_uneven_times():
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.06, 30))
    assert (
        half_forecast(spectral(burgers_rate, smooth_field((96,), 0)[None], lengths=[TURN], times=times), radius=3)[1]
        < 1e-4
    )


def test_recordings_of_different_lengths():
    model = lgno_keras.fit([burgers().frames(0, 6), burgers(seed=1).frames(0, 11)], radius=3)
    assert terms(model) == pytest.approx(BURGERS, rel=1e-3)


def test_gaps_are_skipped_and_counted():
    u = burgers().u[:, :20].copy()
    u[0, [6, 13], [10, 50]] = np.nan
    model = lgno_keras.fit(burgers().replace(u=u), radius=3, quadrature="simpson", smoothing=(0, 0))
    assert terms(model) == pytest.approx(BURGERS, rel=1e-3)
    assert model.report["skipped_windows"] == 2 * 3 * 7


@pytest.mark.slow
def test_the_law_runs_through_dead_sensors():
    u = burgers().u[:, :12].copy()
    u[:, :, ::6] = np.nan
    with pytest.warns(DataWarning, match="Every frame has gaps"):
        model = lgno_keras.fit(burgers().replace(u=u))
    assert relative_error(model.rollout(burgers().u[:, 11], 10), burgers().u[:, 11:22]) < 1e-2


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_do_not_matter(factor):
    data = burgers()
    scaled = data.replace(u=data.u * factor, dt=data.dt / factor, spacing=data.spacing[0] * factor)
    assert half_forecast(scaled, radius=3)[1] < 1e-4


@pytest.mark.slow
def test_incompressible_flow_without_its_pressure():
    def rate(u, d, t):
        local = [-u[0] * d(part, 1, 0) - u[1] * d(part, 0, 1) + 0.1 * (d(part, 2, 0) + d(part, 0, 2)) for part in u]
        k = np.fft.fftfreq(32, 1 / 32)
        pressure = np.fft.ifft2(
            np.fft.fft2(d(local[0], 1, 0) + d(local[1], 0, 1)) / -(k[:, None] ** 2 + k**2).clip(min=1)
        ).real
        return [local[0] - d(pressure, 1, 0), local[1] - d(pressure, 0, 1)]

    stream, k = np.fft.fft2(smooth_field((32, 32), 0, 2)), 1j * np.fft.fftfreq(32, 1 / 32)
    flow = spectral(
        rate, np.fft.ifft2([stream * k, -stream * k[:, None]]).real, lengths=[TURN] * 2, times=0.03 * np.arange(21)
    )
    model, error = half_forecast(
        flow, incompressible=True, radius=2, footprint="cross", degree=1, hidden=0, smoothing=(0, 0)
    )
    assert error < 1e-3
    assert model.integrator.projection == "spectral"


@pytest.mark.slow
def test_a_field_that_barely_moves_is_not_memorised():
    seen, unseen = (pde_data.generate("ns2d", seed=seed, frames=300).replace(forcing=None) for seed in (3, 4))
    pinned = {"radius": 1, "footprint": "cross", "hidden": 0, "smoothing": (0, 0)}
    model = lgno_keras.fit(seen.frames(0, 20), incompressible=True, **pinned)
    assert model.count_params() <= 10
    result = lgno_keras.evaluate(model, unseen)
    assert result.relative_l2 < 0.1 * result.frozen


def test_source_identification_with_conditioning():
    model = lgno_keras.fit(pde_data.generate("gpe2d", points=32), symmetry="multiply_i")
    assert (
        lgno_keras.evaluate(model, pde_data.generate("gpe2d", points=32, seed=1, potential="disorder")).relative_l2
        < 1e-4
    )
    assert terms(model, "f[psi_im]")["psi_im V"] == pytest.approx(1.0, rel=1e-3)


def test_a_coefficient_field_under_a_derivative():
    x = TURN * np.arange(64) / 64
    u, a = np.reshape([smooth_field((64,), seed) for seed in range(8)], (2, 4, 1, 64, 1))

    def slope(field):
        return np.fft.irfft(1j * np.arange(33)[:, None] * np.fft.rfft(field, axis=2), axis=2)

    model = lgno_keras.fit(
        FieldData(u, x[1], conditioning=a, source=slope(a * slope(u)), conditioning_names=["a"]), hidden=0
    )
    assert terms(model, "f") == pytest.approx({"a u_xx": 1.0, "u_x a_x": 1.0}, rel=1e-3)


@pytest.mark.slow
def test_the_diffusion_stencil_is_recovered_by_the_network_alone(tmp_path):
    data = pde_data.generate("diffusion1d")
    model = lgno_keras.fit(data, hidden=2, polynomial=False, logdir=tmp_path)
    assert (model.count_params(), model.integrator.method) == (23, "euler")
    np.testing.assert_allclose(model.coefficients(data.u[:, 5])[0, :, 0, 0], [[102.4, -204.8, 102.4]] * 32, rtol=1e-3)
    tags = EventAccumulator(str(tmp_path)).Reload().Tags()
    assert {"loss", "damping", "score", "validation/rollout_error"} <= set(tags["scalars"])
    assert tags["images"] and tags["histograms"]


@pytest.mark.slow
def test_the_papers_recipe():
    model = lgno_keras.fit(
        pde_data.generate("burgers2d", points=24), recipe="paper", hidden=4, epochs=200, learning_rate=1e-2
    )
    assert (model.count_params(), model.architecture.stencil.differences) == (105, False)
    assert model.report["loss"] < 0.5


@pytest.mark.parametrize("kind", ["noise", "reshaped"])
def test_nonsense_gets_a_warning(kind):
    u = burgers().u[:, :20]
    u = np.random.default_rng(0).normal(size=u.shape) if kind == "noise" else u[0, :, :, 0].T.reshape(u.shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lgno_keras.fit(burgers().replace(u=u), radius=1)
    assert any("learned nothing" in str(warning.message) and "frozen" in str(warning.message) for warning in caught)


def test_a_boundary_that_the_data_do_not_obey_gets_a_warning():
    with pytest.raises(DataWarning, match="do not obey the boundary 'dirichlet' on the low side of x"):
        lgno_keras.fit(burgers().replace(boundary="dirichlet"))


@pytest.mark.parametrize(
    ("change", "choices", "message"),
    [
        (lambda data: data.replace(u=np.ones_like(data.u)), {}, "constant"),
        (lambda data: data.frames(0, 2), {}, "at least 3 frames"),
        (lambda data: data.replace(u=data.u[:, :, :3]), {}, "at least 4"),
        (lambda data: data.replace(boundary=None), {}, "--boundary"),
        (lambda data: data.replace(dt=None), {}, "Give dt"),
        (lambda data: data.u, {}, "FieldData"),
        (lambda data: [data, data.replace(spacing=1.0)], {}, "share their spacing"),
        (lambda data: data, {"symmetry": "flip_x"}, "data break the symmetry"),
        (lambda data: data, {"incompressible": True}, "2D or 3D"),
    ],
)
def test_refusals(change, choices, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.fit(change(burgers()), **choices)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"seed": -1}, "seed must be a whole number"),
        ({"degree": 1.5}, "degree must be a whole number"),
        ({"hidden": 4.0}, "hidden must be a whole number"),
        ({"hidden": 0, "polynomial": False}, "nothing to fit"),
        ({"offset": "no"}, "True or False"),
        ({"smoothing": 3}, "two half-widths"),
        ({"integrator": "RK4"}, "Unknown integrator 'RK4'"),
        ({"dtype": "int32"}, "float32"),
        ({"width": 3}, "no choice width"),
        ({"recipe": "paper", "smoothing": (1, 1)}, "recipe has no choice smoothing"),
    ],
)
def test_a_bad_choice_is_refused(choices, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.fit(burgers(), **choices)


def test_choices_may_be_numpy_values_and_lists(tmp_path):
    two = np.int64(2)
    model = lgno_keras.fit(burgers().frames(0, 12), radius=two, substeps=two, hidden=0 * two, smoothing=[two, two])
    model.save(tmp_path / "model.keras")
    loaded = lgno_keras.load_model(tmp_path / "model.keras")
    assert (len(loaded.offsets), loaded.integrator.substeps, list(loaded.report["smoothing"])) == (5, 2, [2, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"names": ["v", "u"]}, "has u,v where .* has v,u"),
        ({"conditioning_names": ["c1", "c0"]}, "--conditioning"),
        ({"units": {"u": "cm"}}, "u in m and .* in cm"),
    ],
)
def test_recordings_must_agree_on_what_their_channels_mean(change, message):
    data = random_data(channels=2, conditioning=2, units={"u": "m"})
    with pytest.raises(DataError, match=message):
        lgno_keras.fit([data, data.replace(**change)])
    with pytest.raises(DataError, match=message):
        lgno_keras.forecast(lgno_keras.LGNO.from_data(data), data.replace(**change))
