"""Simulated laboratory jobs and measured rods, which are not in the repository."""

import numpy as np
import pytest
from experiments import JOBS, arrays, found, misses, run

import lgno_keras

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_its_constants(public_data, name):
    job = JOBS[name]
    law = run(public_data, job)
    assert misses(law, job) == []
    if not name.startswith("brass"):
        for constant, (truth, _) in job.truth.items():
            value, error = found(law, constant)
            assert abs(value - truth) < 4 * error < 1.5 * abs(truth)


def test_the_uptake_of_oxygen_as_an_unknown_function(public_data):
    model = lgno_keras.calibrate("u_t = D*u_xx - g(u)", JOBS["oxygen"].load(public_data), functions=["g"])
    u = np.linspace(10, 190, 10)
    np.testing.assert_allclose(lgno_keras.explain(model).functions["g"](u), 0.4 * u / (30 + u), rtol=0.1)


def test_cells_close_a_scratch_as_a_porous_medium(public_data):
    rivals = {"porous": JOBS["scratch"].equation, "fisher": "u_t = D*u_xx + r*u*(1 - u)"}
    assert lgno_keras.compare(rivals, JOBS["scratch"].load(public_data)).best == "porous"


def test_a_fibre_with_a_hidden_field_has_no_law(public_data):
    assert lgno_keras.fit(arrays("fibre", ("open", "neumann"))(public_data)).report["verdict"] != "law"
