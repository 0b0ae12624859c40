"""Rollouts of known laws against their analytic solutions."""

from functools import partial

import keras
import numpy as np
import pytest
from laws import random_data, scrambled, with_equations
from scipy.linalg import expm

from lgno_keras import LGNO, RolloutError, from_equation
from lgno_keras.discretisation import host
from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.stepping import bands, request, tiles
from lgno_keras.stepping.rollout import Rollout
from lgno_keras.stepping.stepper import Stepper
from pde_data import DataError, DataWarning

X = 2 * np.pi * np.arange(16) / 16
WAVE = np.sin(X)[None, :, None]
EIGENVALUE = (2 * np.cos(X[1]) - 2) / X[1] ** 2


def line_model(equation, **options):
    return with_equations(random_data(spacing=X[1]), [equation], **options)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4), ("etdrk4", 4)])
def test_order_of_convergence(method, order):
    """The logistic equation, in float64 so that rounding does not hide the order."""
    model, start = line_model({"u": 1.0, "u u": -1.0}), np.full((1, 16, 1), 0.1)
    law = model.law
    growth, crowding = law.parameters * law.response_scales / law.feature_scales[0] ** np.array([1, 2])
    exact = -growth / crowding / (1 + (-growth / crowding / 0.1 - 1) * np.exp(-2 * growth))

    def error(substeps):
        stepper = Stepper(
            host,
            partial(law.respond, domain=model.domain),
            model.linear_stencil,
            model.domain,
            Integrator(method, substeps),
            1,
        )
        return abs(next(Rollout(stepper, "float64").pieces(start, 1, {}, dt=2.0))[0, 0, 0, 0] - exact)

    assert np.log2(error(32) / error(64)) == pytest.approx(order, abs=0.2)


def test_euler_is_the_papers_update():
    frames = line_model({"u_xx": 0.5}).rollout(WAVE, 6)
    assert frames.shape == (1, 7, 16, 1)
    np.testing.assert_allclose(frames[0], (1 + 0.05 * EIGENVALUE) ** np.arange(7)[:, None, None] * WAVE, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("grid", [(9,), (8, 5), (4, 5, 6)])
def test_etdrk4_is_exact_for_a_very_stiff_linear_system(grid):
    axis = "xyz"[len(grid) - 1]
    model = with_equations(
        random_data(grid, 2, spacing=1.0),
        [{"u_xx": 1e3, "v": 3.0}, {f"u_{axis}": 5.0, "v_x": -4.0}],
        integrator="etdrk4",
    )
    size = np.prod(grid)
    unit = np.eye(size).reshape(size, *grid)

    def shift(axis, step):
        return np.roll(unit, -step, axis + 1).reshape(size, size).T

    slope = [(shift(axis, 1) - shift(axis, -1)) / 2 for axis in range(len(grid))]
    matrix = np.block(
        [[1e3 * (shift(0, 1) + shift(0, -1) - 2 * np.eye(size)), 3 * np.eye(size)], [5 * slope[-1], -4 * slope[0]]]
    )
    start = np.random.default_rng(0).normal(size=(2, *grid))
    exact = np.moveaxis((expm(0.3 * matrix) @ start.ravel()).reshape(2, *grid), 0, -1)
    np.testing.assert_allclose(model.rollout(np.moveaxis(start, 0, -1)[None], 3)[0, -1], exact, atol=1e-4)


@pytest.mark.parametrize("centering", ["cell", "node"])
def test_heat_settles_to_the_line_that_its_walls_set(centering):
    data = random_data((8,), spacing=0.25, dt=1.0, boundary=({"value": 2.0}, {"derivative": -1.0}), centering=centering)
    x = 0.25 * (np.arange(8) + 0.5 * (centering == "cell"))
    final = with_equations(data, [{"u_xx": 1.0}], integrator="rk4", substeps=32).rollout(np.zeros((1, 8, 1)), 20)[
        0, -1, :, 0
    ]
    np.testing.assert_allclose(final, 2 - x, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rk4", "etdrk4"])
def test_forcing_is_interpolated_between_frames(method):
    t = 0.1 * np.arange(21)[:, None, None]
    frames = line_model({"u": -1.0}, integrator=method, substeps=2).rollout(
        0 * WAVE, 20, forcing=(np.cos(t) * WAVE)[None, :20]
    )
    np.testing.assert_allclose(frames[0], (np.cos(t) + np.sin(t) - np.exp(-t)) / 2 * WAVE, atol=5e-6)


def test_conditioning_reaches_the_law():
    model = with_equations(random_data(conditioning=1), [{"c0 u": -1.0}], integrator="rk4")
    np.testing.assert_allclose(
        model.rollout(WAVE, 10, conditioning=WAVE**2)[:, -1], WAVE * np.exp(-(WAVE**2)), atol=1e-5
    )


def test_an_open_side_follows_its_rim():
    exact = (np.exp(EIGENVALUE * 0.05 * np.arange(11))[:, None, None] * WAVE)[None, :, 2:11]
    rim = exact.copy()
    rim[:, :, 1:-1] = np.nan
    model = with_equations(random_data(spacing=X[1], boundary="open"), [{"u_xx": 0.5}], integrator="rk4")
    np.testing.assert_allclose(model.rollout(exact[:, 0], 10, rim=rim), exact, atol=1e-5)


@pytest.mark.slow
def test_uneven_times():
    times = np.array([0.0, 0.03, 0.4, 0.45])
    frames = line_model({"u_xx": 1.0}, integrator="etdrk4").rollout(WAVE, times=times)
    np.testing.assert_allclose(frames[0], np.exp(EIGENVALUE * times)[:, None, None] * WAVE, atol=1e-6)


def test_projection_removes_a_gradient_and_keeps_a_vortex():
    x, y = np.meshgrid(X, X, indexing="ij")
    vortex = np.stack([np.sin(x) * np.cos(2 * y), -0.5 * np.cos(x) * np.sin(2 * y)], axis=-1)
    gradient = np.stack([np.cos(x + 3 * y), 3 * np.cos(x + 3 * y)], axis=-1)
    data = random_data((16, 16), 2, spacing=X[1]).replace(u=np.stack([vortex, 2 * vortex])[None])
    model = with_equations(data, [{"u": 1.0}, {"v": 1.0}], incompressible=True)
    np.testing.assert_allclose(
        keras.ops.convert_to_numpy(model((vortex + gradient)[None].astype("float32")))[0], vortex, atol=1e-5
    )
    np.testing.assert_allclose(model.rollout(vortex[None], 1, forcing=gradient[None])[0, 1], 1.1 * vortex, atol=1e-5)


@pytest.mark.slow
def test_strided_and_streamed_frames_are_those_of_the_whole(monkeypatch):
    model, forcing = line_model({"u_xx": 0.5}, integrator="rk4"), np.random.default_rng(0).normal(size=(1, 13, 16, 1))
    whole = model.rollout(WAVE, 13, forcing=forcing)
    np.testing.assert_allclose(model.rollout(WAVE, 13, forcing=forcing, every=4), whole[:, ::4], atol=1e-6)
    monkeypatch.setattr(request, "_PIECE_BYTES", 4 * 64)
    pieces = list(model.stream(WAVE, 13, forcing=forcing))
    assert [piece.shape[1] for piece in pieces] == [1, 4, 4, 4, 1]
    np.testing.assert_allclose(np.concatenate(pieces, axis=1), whole, atol=1e-6)


@pytest.mark.slow
def test_pieces_of_one_frame_read_the_same_rim_and_forcing(monkeypatch):
    normal = np.random.default_rng(0).normal
    model = scrambled(LGNO.from_data(random_data(boundary="open"), 0, degree=0, integrator="rk4"), 0.01)
    given = {"forcing": normal(size=(1, 6, 16, 1)), "rim": normal(size=(1, 7, 16, 1))}
    whole = model.rollout(WAVE, 6, **given)
    monkeypatch.setattr(request, "_PIECE_BYTES", 1)
    np.testing.assert_allclose(model.rollout(WAVE, 6, **given), whole, atol=1e-5)


@pytest.mark.parametrize(
    ("grid", "boundary", "options"),
    [((11, 6), ("neumann", {"value": 1.0}), {"degree": 1}), ((77,), "periodic", {"conditioning_window": True})],
)
def test_bands_of_rows_give_the_step_of_the_whole_grid(grid, boundary, options, monkeypatch):
    monkeypatch.setattr(bands, "BAND_POINTS", 24)
    data = random_data(grid, 2, conditioning=1, boundary=boundary)
    model, z = scrambled(LGNO.from_data(data, 3, **options), 0.1), np.moveaxis(data.inputs(frames=0), -1, 0)
    expected = data.u[:, 0] + data.dt * np.moveaxis(model.law.respond(z, model.domain), 0, -1)
    np.testing.assert_allclose(model.rollout(data.u[:, 0], 1, data.conditioning)[:, 1], expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.skipif(keras.backend.backend() != "tensorflow", reason="Only TensorFlow runs in tiles")
@pytest.mark.parametrize(
    ("grid", "boundary", "centering", "options"),
    [
        ((101, 5), "periodic", "cell", {}),
        ((101, 5), ("neumann", {"value": 1.0}), "node", {}),
        ((601,), "open", "cell", {"substeps": 2, "radius": 2}),
    ],
)
def test_tiles_give_the_forecast_of_the_whole_grid(grid, boundary, centering, options, monkeypatch):
    data = random_data(grid, 2, conditioning=1, boundary=boundary).replace(centering=centering)
    model, normal = scrambled(LGNO.from_data(data, 3, dtype="float64", **options), 0.1), np.random.default_rng(0).normal
    u0 = normal(size=(2, *grid, 2))
    given = {"conditioning": normal(size=(2, *grid, 1)), "forcing": normal(size=(2, 7, *grid, 2)), "every": 3}
    given |= {"rim": normal(size=(2, 8, *grid, 2))} if boundary == "open" else {}
    whole = model.rollout(u0, 7, **given)
    for name, value in {"LEAST_POINTS": 1, "MOST_POINTS": 400, "CACHED_POINTS": 24}.items():
        monkeypatch.setattr(tiles, name, value)
    assert len(model._rollout(1)._tiles(u0)) >= 3
    np.testing.assert_allclose(model.rollout(u0, 7, **given), whole, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("method", ["euler", "etdrk4"])
def test_a_second_rollout_sees_new_weights_without_compiling_again(method):
    model, traces = line_model({"u": -1.0}, integrator=method), []
    respond = model.respond
    model.respond = lambda z: traces.append(1) or respond(z)
    first = model.rollout(WAVE, 5)
    traced = len(traces)
    model.set_parameters(0 * model.law.parameters)
    np.testing.assert_allclose(model.rollout(WAVE, 5)[:, -1], WAVE, atol=1e-6)
    assert first[:, -1].max() < 0.7
    assert len(traces) == traced * (2 if keras.backend.backend() == "torch" else 1)


def test_a_blow_up_names_the_step_and_keeps_the_finite_frames():
    with pytest.raises(RolloutError, match="blew up at step") as caught:
        line_model({"u u": 1.0}).rollout(np.ones((1, 16, 1)), 100)
    value, step = 1.0, 0
    while value < 1e6 * np.abs(random_data().u).max():
        value, step = value + 0.1 * value**2, step + 1
    assert caught.value.step == caught.value.frames.shape[1] == step
    assert np.isfinite(caught.value.frames).all()


def test_leaving_the_training_range_warns_once():
    with pytest.warns(DataWarning, match="left its training range") as caught:
        line_model({"u": 1.0}).rollout(WAVE, 40)
    assert len([warning for warning in caught if warning.category is DataWarning]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u0": WAVE[0, :, 0]}, r"\(batch, x, 1\), but has the shape \(16,\)"),
        ({"u0": WAVE * np.nan}, "gaps"),
        ({"steps": -1}, "whole number"),
        ({"steps": 10**12}, "every="),
        ({"forcing": np.zeros((1, 2, 16, 1))}, r"\(1, 3, 16, 1\)"),
        ({"conditioning": WAVE}, "no conditioning"),
    ],
)
def test_bad_rollout_arguments(arguments, message):
    with pytest.raises(DataError, match=message):
        line_model({"u": -1.0}).rollout(**{"u0": WAVE, "steps": 3} | arguments)


def test_a_gap_in_the_part_of_the_rim_that_is_read_is_named():
    rim = np.ones((1, 6, 9, 1))
    rim[0, 4, -1] = np.nan
    model = with_equations(random_data(boundary="open"), [{"u_xx": 0.5}])
    with pytest.raises(DataError, match=r"rim has gaps \(NaN\) 4 frames after"):
        model.rollout(rim[:, 0], 5, rim=rim)


def test_a_model_fitted_with_a_forcing_warns_without_one():
    model = with_equations(random_data(forcing=np.ones((1, 1, 16, 1))), [{"u": -1.0}])
    with pytest.warns(DataWarning, match="fitted with a forcing"):
        model.rollout(WAVE, 1)


@pytest.mark.skipif(keras.backend.backend() != "tensorflow", reason="the order is built into TensorFlow's graphs")
def test_no_two_large_ffts_can_run_at_once():
    """Two at once deadlock XLA's thread pool on two cores."""
    import tensorflow as tf

    data = random_data(grid=(128, 128), channels=2)
    model = from_equation(["u_t = u v_x", "v_t = (u v)_y"], data, substeps=1)
    graph = tf.function(model).get_concrete_function(tf.TensorSpec((1, 128, 128, 2))).graph
    depths = {}
    for operation in graph.get_operations():
        depths[operation] = max((depths[read.op] for read in operation.inputs), default=0) + ("FFT" in operation.type)
    assert max(depths.values()) == sum("FFT" in operation.type for operation in depths) > 6
