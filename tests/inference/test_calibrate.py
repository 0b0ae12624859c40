"""`calibrate` and `compare`, on analytic solutions and on those of SciPy's solver."""

import numpy as np
import pytest
from measurements import TURN, field, rod, soil, uptake, waves, with_noise
from scipy.ndimage import gaussian_filter1d

import lgno_keras
import pde_data
from lgno_cli import main
from pde_data import DataError, DataWarning, FieldData

UPTAKE = "u_t = D*u_xx - V*u/(K + u)"
TRUTH = {"D": 0.05, "V": 0.6, "K": 0.5}


def constants(model):
    return lgno_keras.explain(model).parameters


def values(model):
    return {name: constant.value for name, constant in constants(model).items()}


@pytest.mark.parametrize("size", [1.0, 1e-6, 1e5])
def test_constants_in_a_quotient_need_no_start_in_any_units(size):
    data = uptake()
    model = lgno_keras.calibrate(UPTAKE, data.replace(u=data.u * size, spacing=data.spacing[0] * size))
    assert values(model) == pytest.approx({"D": 0.05 * size**2, "V": 0.6 * size, "K": 0.5 * size}, rel=2e-3)


def test_a_calibrated_model_keeps_its_constants_and_their_covariance(tmp_path):
    data = with_noise(uptake(), 0.02).replace(units={"u": "mM", "x": "mm", "t": "s"})
    lgno_keras.calibrate(UPTAKE, data).save(tmp_path / "uptake.keras")
    model = lgno_keras.load_model(tmp_path / "uptake.keras")
    law = lgno_keras.explain(model)
    assert {name: constant.unit for name, constant in law.parameters.items()} == {"D": "mm²/s", "V": "mM/s", "K": "mM"}
    for name, (value, error, _) in law.parameters.items():
        assert abs(value - TRUTH[name]) < 4 * error < 0.2 * TRUTH[name]
        assert law.covariance.loc[name, name] == pytest.approx(error**2)
    assert model.report["quality"]["fits"]
    assert lgno_keras.evaluate(model, uptake()).relative_l2 < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 1.0], ids=["white", "correlated"])
def test_the_error_bars_hold_over_forty_draws(correlation):
    data, misses = uptake(), []
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(size=data.u.shape)
        noise = gaussian_filter1d(noise, correlation, axis=2, mode="wrap") if correlation else noise
        model = lgno_keras.calibrate(UPTAKE, data.replace(u=data.u + 0.02 * noise / noise.std()))
        misses += [abs(value - TRUTH[name]) / error for name, (value, error, _) in constants(model).items()]
    assert np.mean(np.less(misses, 2)) >= 0.85
    assert np.median(misses) > 0.3


def test_an_unknown_function_is_found_with_a_band():
    model = lgno_keras.calibrate("u_t = D*u_xx - g(u)", with_noise(uptake(), 0.005), functions=["g"])
    g, u = lgno_keras.explain(model).functions["g"], np.linspace(0.5, 2.0, 5)
    np.testing.assert_allclose(g(u), 0.6 * u / (0.5 + u), rtol=0.03)
    assert ((g.error(u) > 0) & (g.error(u) < 0.03)).all()


def test_constants_that_only_appear_as_a_product_cannot_be_told():
    model = lgno_keras.calibrate("u_t = -c*u_x + a*b*u_xx", waves())
    found = constants(model)
    assert found["a"].value * found["b"].value == pytest.approx(0.1, rel=1e-3)
    assert found["a"].error == found["b"].error == np.inf
    assert 0 < found["c"].error < 1e-3
    assert "cannot tell" in str(lgno_keras.explain(model))


def test_a_wrong_equation_says_that_it_does_not_fit():
    with pytest.warns(DataWarning, match="does not fit the recording.*near t = "):
        model = lgno_keras.calibrate("u_t = D*u_xx", waves())
    assert list(constants(model)) == ["D"]


def test_a_bound_holds_and_is_named():
    model = lgno_keras.calibrate("u_t = -c*u_x + D*u_xx", waves(), parameters={"D": (0.101, 1)})
    assert (values(model)["D"], model.report["constants"]["D"]["at_bound"]) == (pytest.approx(0.101), True)


def test_a_separate_constant_has_a_value_for_each_recording():
    model = lgno_keras.calibrate("u_t = -c*u_x + D*u_xx", [waves(speed=1.0), waves(speed=0.4)], separate=["c"])
    assert values(model) == pytest.approx({"c[0]": 1.0, "c[1]": 0.4, "D": 0.1}, rel=1e-3)


def test_an_equation_may_read_the_time_and_the_position():
    x, t = TURN * np.arange(32) / 32, 0.1 * np.arange(30)[:, None]
    # The first wave is pushed by 2 t sin x, and the second only decays.
    u = (4 * t - 8 + 8 * np.exp(-0.5 * t)) * np.sin(x) + np.exp(-2 * t) * np.cos(2 * x)
    model = lgno_keras.calibrate("u_t = D*u_xx + A*t*sin(x)", field(u, x[1], 0.1))
    assert values(model) == pytest.approx({"D": 0.5, "A": 2.0}, rel=2e-3)


def test_a_rod_with_offsets_gives_its_diffusivity():
    model = lgno_keras.calibrate("u_t = D*u_xx", rod(5.0 * np.arange(8), frames=200)[0])
    assert values(model)["D"] == pytest.approx(33, rel=0.02)


@pytest.mark.slow
def test_uneven_probes_in_a_stiff_medium_give_its_diffusivity():
    assert values(lgno_keras.calibrate("u_t = D*u_xx", soil()))["D"] == pytest.approx(450, rel=0.03)


def test_a_beam_between_open_sides():
    x, t, generator = np.arange(60.0), 2.0 * np.arange(120)[:, None], np.random.default_rng(0)
    u = sum(
        generator.normal() * np.cos(way * (w**2 / 4.2) ** 0.25 * x - w * t + generator.uniform(0, TURN))
        for w in np.linspace(0.1, 0.165, 12)
        for way in (1, -1)
    )
    model = lgno_keras.calibrate("u_tt = -B*u_xxxx", field(u, 1.0, 2.0, "open"))
    assert values(model)["B"] == pytest.approx(4.2, rel=0.01)
    assert model.report["rim_rows"] > 1


BINDING = "f_t = D*f_xx - on*f + off*b; b_t = on*f - off*b"


def free_and_bound_together(boundary):
    """D = 0.5, on = 1 and off = 0.5, so that a third is free at rest."""
    x, t = TURN * np.arange(48) / 48, 0.1 * np.arange(50)
    total = 1.0
    for k in (1, 2, 4):
        rates, modes = np.linalg.eig([[-0.5 * k**2 - 1.0, 0.5], [1.0, -0.5]])
        amplitudes = modes.sum(axis=0) * np.linalg.solve(modes, [0.1, 0.2])
        total = total + (np.exp(np.outer(t, rates)) @ amplitudes)[:, None] * np.cos(k * x + k)
    return with_noise(field(total, x[1], 0.1, boundary), 0.002)


@pytest.mark.slow
def test_a_hidden_species_keeps_its_share_at_an_open_side():
    model = lgno_keras.calibrate(BINDING, free_and_bound_together("open"), observed="f + b")
    assert model.report["held_out"]["error"] < 0.1 * model.report["held_out"]["no_law"]


def test_a_hidden_species_is_estimated_from_the_sum():
    data = free_and_bound_together("periodic")
    model = lgno_keras.calibrate(BINDING, data, observed="f + b")
    assert values(model) == pytest.approx({"D": 0.5, "on": 1.0, "off": 0.5}, rel=0.1)
    assert lgno_keras.evaluate(model, data, start=25).of_variation < 0.1


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("u_t = D*v_xx", {}, "v_xx"),
        ("u_t = D*u_xx - sine(u)", {}, "sin"),
        ("u_t = D*u_xx", {"parameters": {"d": 1}}, "constants are D"),
        ("u_t = D*u_xx", {"parameters": {"D": (2, 1)}}, "low < high"),
        ("u_t = D*u_xx", {"separate": ["k"]}, "constants are D"),
        ("u_t = -c*u_x + D*u_xx", {"parameters": {"D": (-1, -0.05)}}, "ill-posed|does not converge"),
    ],
)
def test_a_mistake_is_named(equation, options, message):
    with pytest.raises(DataError, match=message):
        lgno_keras.calibrate(equation, waves(), **options)


def test_the_true_equation_wins_a_comparison():
    result = lgno_keras.compare({"linear": "u_t = D*u_xx - k*u", "uptake": UPTAKE}, with_noise(uptake(), 0.01))
    assert (result.best, list(result.table.index)) == ("uptake", ["uptake", "linear"])
    assert result.table.sealed_error["uptake"] < result.table.sealed_error["linear"]


def test_one_decaying_wave_has_no_winner():
    data = with_noise(waves((2,), speed=0), 0.02)
    result = lgno_keras.compare({"decay": "u_t = -k*u", "heat": "u_t = D*u_xx"}, data)
    assert result.best is None
    assert "cannot tell" in result.reason


def test_the_command_prints_the_constants_and_writes_no_model_for_a_mistake(tmp_path, capsys):
    pde_data.save(waves(), tmp_path / "waves.nc")
    for equation, code in (("u_t = D*v_xx", 2), ("u_t = -c*u_x + D*u_xx", 0)):
        with pytest.raises(SystemExit) as stop:
            main(["calibrate", str(tmp_path / "waves.nc"), "-e", equation, "-o", str(tmp_path / "law.keras")])
        assert (stop.value.code, (tmp_path / "law.keras").exists()) == (code, code == 0)
    assert "Held-out error" in capsys.readouterr().out
    assert values(lgno_keras.load_model(tmp_path / "law.keras")) == pytest.approx({"c": 1, "D": 0.1}, rel=1e-3)


def test_recordings_on_other_points_cannot_share_a_profile():
    other = FieldData(np.tile(waves().u, (2, 1)), waves().spacing, 0.05, "periodic")
    with pytest.raises(DataError, match="on the same points"):
        lgno_keras.calibrate("u_t = D*u_xx + q", [waves(), other], profiles=["q"])
