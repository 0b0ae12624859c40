"""What `fit` says of how sure it is, and the honest scores."""

import numpy as np
import pytest
from measurements import field, rod, soil, waves

import lgno_keras
from lgno_keras.discovery.selection import Standing, chosen
from pde_data import DataWarning


def test_three_waves_are_a_law():
    law = lgno_keras.explain(lgno_keras.fit(waves()))
    assert (law.verdict, law.alternatives, law.equations) == ("law", [], ["u_t = -1.000 u_x + 0.1000 u_xx"])


def test_a_single_decaying_sine_is_ambiguous():
    model = lgno_keras.fit(waves((2,), speed=0))
    law = lgno_keras.explain(model)
    assert law.verdict == "ambiguous"
    assert {"u_t = -0.4000 u", "u_t = 0.1000 u_xx"} <= {*law.equations, *law.alternatives}
    assert "cannot tell u from u_xx" in model.report["reason"]


def test_noise_is_nothing_and_a_saved_model_still_says_so(tmp_path):
    with pytest.warns(DataWarning, match="learned nothing"):
        model = lgno_keras.fit(field(np.random.default_rng(0).normal(size=(30, 64)), 0.1, 0.1))
    model.save(tmp_path / "noise.keras")
    assert "Verdict: nothing" in str(lgno_keras.explain(lgno_keras.load_model(tmp_path / "noise.keras")))


@pytest.mark.slow
def test_a_rod_with_offsets_spikes_and_a_dead_sensor():
    data, offsets = rod(5.0 * np.arange(9), frames=300)
    u = data.u.copy()
    u[0, :, 4] = np.nan
    u[0, [40, 130], [2, 6]] += 5
    with pytest.warns(DataWarning) as caught:
        model = lgno_keras.fit(data.replace(u=u))
    law = lgno_keras.explain(model)
    assert any("2 lone readings" in str(warning.message) for warning in caught)
    assert (law.verdict, law.units) == ("law", {"u_t": {"u_xx": "mm²/s"}})
    assert abs(law.terms["u_t"]["u_xx"] - 33) < 3 * law.uncertainty["u_t"]["u_xx"] < 0.05 * 33
    np.testing.assert_allclose(np.delete(model.report["offsets"], 4), np.delete(offsets, 4), atol=0.01)


@pytest.mark.slow
def test_the_error_bar_of_a_few_probes_covers_their_coarse_grid():
    law = lgno_keras.explain(lgno_keras.fit(soil()))
    assert list(law.terms["u_t"]) == ["u_xx"]
    assert abs(law.terms["u_t"]["u_xx"] - 450) < 3 * law.uncertainty["u_t"]["u_xx"] < 0.3 * 450


def test_the_variation_and_no_law_worked_out_on_paper():
    # The law u_t = 0 keeps the middle at 32. No law adds the mean of the ends' changes, 1 and then 2.
    data = field([[31, 32, 33], [33, 33.5, 33], [33, 34.5, 35]], 1.0, 1.0, "open")
    result = lgno_keras.evaluate(lgno_keras.from_equation("u_t = 0", data), data)
    assert result.of_variation == pytest.approx(np.hypot(1.5, 2.5) / np.hypot(0.5, 0.5))
    assert result.no_law == pytest.approx(1.0)
    assert result.relative_l2 < 0.03


@pytest.mark.parametrize(
    ("laws", "winner"),
    [
        # Each is (terms, details, misfit), and a term costs 10.
        ([(1, 0, 100), (3, 0, 85)], 0),
        ([(1, 0, 100), (2, 0, 80), (3, 0, 75)], 1),
        ([(1, 0, 100), (2, 0, 98), (3, 0, 70)], 2),
        ([(1, 0, 100), (1, 1, 99)], 0),
        ([(1, 0, 100), (1, 1, 97)], 1),
    ],
)
def test_the_simplest_law_wins_unless_a_closer_one_pays_for_its_terms(laws, winner):
    assert chosen(range(len(laws)), lambda index: Standing(*laws[index], price=10)) == winner
