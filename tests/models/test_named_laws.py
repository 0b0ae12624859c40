"""Equations with constants, coordinates, the time and unknowns are models like any other, on every backend."""

from dataclasses import replace

import keras
import numpy as np
import pytest
from equation_kinds import X, error_inside, field
from keras import ops
from named_laws import NAMED_LAWS, clock, hidden_field, named_law, signals_of, unbounded_side

import lgno_keras
from lgno_keras import LGNO
from lgno_keras.stepping import request
from pde_data import DataError, DataWarning, FieldData, windowed

every_law = pytest.mark.parametrize("kind", NAMED_LAWS)


def reopened(model, folder):
    model.save(folder / "model.keras")
    return keras.models.load_model(folder / "model.keras")


def rolled(model, data):
    return model.rollout(data.u[:, 0], data.num_frames - 1, **signals_of(model, data))


@pytest.mark.slow
@every_law
def test_it_reopens_and_solves_its_equation_at_another_time_step_too(kind, tmp_path):
    model, data, tolerance = named_law(kind)
    model = reopened(model, tmp_path)
    assert error_inside(rolled(model, data), data.u) < tolerance
    seldom = data.replace(u=data.u[:, ::2], times=data.times[::2], dt=0.2)
    assert error_inside(rolled(model.adapted(dt=0.2), seldom), seldom.u) < 5 * tolerance


@every_law
def test_its_law_is_its_twin_and_makes_a_copy(kind):
    model, data, _ = named_law(kind)
    z = np.random.default_rng(0).uniform(0.5, 1, (2, *data.grid, model.field_shape[-1])).astype("float32")
    law = replace(model.law, parameters=1.25 * model.law.parameters)
    assert law.parameters.shape == (model.count_params(),)
    expected = np.moveaxis(law.respond(np.moveaxis(z, -1, 0).astype(float), model.domain), 0, -1)
    model.set_parameters(law.parameters)
    for twin in (model, LGNO.from_law(law, model.probes, model.domain)):
        assert error_inside(ops.convert_to_numpy(twin(z))[:, :-1], expected[:, :-1]) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in NAMED_LAWS if kind != "beam"])
def test_keras_fit_restores_spoiled_weights(kind):
    model, data, _ = named_law(kind)
    for weight in model.trainable_weights:
        # Constants that grew alike would nearly cancel in a quotient.
        weight.assign(np.resize([1.1, 0.9], weight.shape) * weight.numpy())
    before = error_inside(rolled(model, data), data.u)
    rate = keras.optimizers.schedules.CosineDecay(0.003 if model.system.functions else 0.02, 25)
    model.compile(keras.optimizers.Adam(rate, epsilon=1e-15), "mse")
    model.fit(windowed(data, steps=2), epochs=25, verbose=0)
    assert error_inside(rolled(model, data), data.u) < before / 4


def test_a_beam_is_refused_by_fit_because_the_frames_hold_no_velocity():
    model, data, _ = named_law("beam")
    model.compile("adam", "mse")
    with pytest.raises(DataError, match=r"does not hold the velocity.*calibrate"):
        model.fit(windowed(data, steps=2), verbose=0)


def test_a_clock_starts_where_it_is_told():
    model, data, tolerance = named_law("clock")
    later = data.frames(3)
    assert error_inside(model.rollout(later.u[:, 0], times=later.times), later.u) < tolerance
    assert error_inside(lgno_keras.forecast(model, data, start=3).u, later.u) < tolerance
    assert error_inside(ops.convert_to_numpy(model.unroll(data.u[:, 0], 7)), data.u) < tolerance


def test_a_clock_runs_on_from_one_piece_of_a_forced_rollout_to_the_next(monkeypatch):
    model, data, tolerance = named_law("clock")
    monkeypatch.setattr(request, "_PIECE_BYTES", 1)
    assert error_inside(model.rollout(data.u[:, 0], 7, forcing=0 * data.u), data.u) < tolerance


@pytest.mark.slow
def test_the_frame_before_the_start_has_the_time_before_the_start():
    t = 0.1 * np.arange(-1, 8)[:, None]
    u = (t**3 + 0 * X)[None, ..., None]
    model = lgno_keras.from_equation("u_tt = 6*t", field(u[0, 1:, :, 0], spacing=X[1], dt=0.1))
    assert error_inside(model.rollout(u[:, 1], 7, previous=u[:, 0]), u[:, 1:]) < 1e-5
    assert error_inside(ops.convert_to_numpy(model.unroll(u[:, 1], 7, previous=u[:, 0])), u[:, 1:]) < 1e-5
    assert model.velocity(FieldData(u[:, :6], X[1], times=t[:6, 0])) == pytest.approx(3 * 0.4**2, rel=1e-4)


def test_gauss_newton_finds_the_constants_of_a_law_that_reads_the_time():
    text, data, truth, _ = clock()
    model = lgno_keras.from_equation(text, data, parameters={"D": 0.12, "w": 2.05})
    lgno_keras.train_gauss_newton(model, data)
    assert {name: model.numbers[name].array[0] for name in truth} == pytest.approx(truth, rel=1e-3)


@pytest.mark.slow
def test_a_dataset_that_has_lost_its_times_is_refused_with_the_fix():
    model, data, _ = named_law("clock")
    model.compile(loss="mse")
    with pytest.raises(DataError, match=r"reads the time.*with_time\(data\)"):
        model.evaluate(windowed(data, trajectories=True).take(1), verbose=0)
    assert model.evaluate(windowed(lgno_keras.with_time(data), trajectories=True).take(1), verbose=0) < 1e-9


def test_a_coefficient_that_grows_with_x_gets_shorter_steps_on_a_longer_grid():
    def rod(points):
        return field(np.random.default_rng(0).normal(size=(1, points)), spacing=0.1, dt=0.01, boundary="dirichlet")

    longer = rod(60)
    model = lgno_keras.from_equation("u_t = x^2*u_xx", rod(10)).adapted(layout=longer)
    assert np.abs(model.rollout(longer.u[:, 0], 30)[:, -1]).max() < np.abs(longer.u).max()


@pytest.mark.slow
def test_a_model_with_a_hidden_field_runs_and_trains_on_all_its_fields(tmp_path):
    model, fields, readings = hidden_field()
    model = reopened(model, tmp_path)
    assert error_inside(model.adapted(dt=0.2).rollout(fields[:, 0], 10), fields[:, :21:2]) < 2e-3
    assert lgno_keras.evaluate(model, readings, start=20).relative_l2 < 2e-3
    model.compile(loss="mse")
    assert model.evaluate(windowed(FieldData(fields, X[1], 0.1, names=["f", "b"]), steps=2), verbose=0) < 1e-5
    with pytest.raises(DataError, match=r"fields f, b, but the data only hold what is observed.*calibrate"):
        model.fit(windowed(readings, steps=2), verbose=0)


def test_a_model_with_an_unbounded_side_reopens_and_takes_another_time_step(tmp_path):
    model, data = unbounded_side()
    model = reopened(model, tmp_path).adapted(dt=1.0)
    assert lgno_keras.evaluate(model, data).relative_l2 < 0.015
    model.compile(loss="mse")
    with pytest.raises(DataError, match=r'beyond an "unbounded" side, but the data hold 4 probes.*calibrate'):
        model.fit(windowed(data, steps=2), verbose=0)


def test_training_warns_that_it_does_not_undo_a_blur():
    model, data, _ = named_law("function_of_constants")
    model.compile(loss="mse")
    with pytest.warns(DataWarning, match="blurred readings for the field"):
        model.evaluate(windowed(data.replace(blur=0.1), steps=2), verbose=0)
