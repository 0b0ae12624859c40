"""What travels with a model's weights, and what precision they are used in."""

import zipfile
from pathlib import Path

import keras
import numpy as np
import pytest
from equation_kinds import solved
from keras import ops
from laws import random_data, scrambled
from recordings import relative_error

import lgno_keras
from lgno_keras import FNO, LGNO
from lgno_keras.stepping.matmul_precision import full_precision
from pde_data import DataError, DataWarning

DATA = random_data()
OTHER = DATA.replace(u=7 * np.cumsum(DATA.u, axis=2))
Z = DATA.u[:, 0].astype("float32")
OLD = Path(__file__).parents[1] / "fixtures" / "v1" / "lgno.keras"
PAIRS = {
    "lgno": lambda: (scrambled(LGNO.from_data(DATA, 3, degree=1)), LGNO.from_data(OTHER, 3, degree=1)),
    "fno": lambda: (FNO.from_data(DATA, 2), FNO.from_data(OTHER, 2)),
    "equation": lambda: (
        lgno_keras.from_equation("u_t = -0.3 u u_x + 0.1 u_xx", DATA, substeps=1),
        lgno_keras.from_equation("u_t = 2 u u_x + 5 u_xx", OTHER, substeps=1),
    ),
}


def response(model, z=Z):
    return ops.convert_to_numpy(model(z))


@pytest.mark.parametrize("kind", PAIRS)
def test_weights_give_the_same_response_in_a_model_of_other_data(kind, tmp_path):
    source, target = PAIRS[kind]()
    weights, expected = [np.array(weight) for weight in target.get_weights()], response(source)
    before = target.predict(Z, verbose=0)
    source.save_weights(tmp_path / "m.weights.h5")
    target.load_weights(tmp_path / "m.weights.h5")
    assert relative_error(target.predict(Z, verbose=0), expected) < 1e-5
    target.save(tmp_path / "m.keras")
    assert relative_error(response(lgno_keras.load_model(tmp_path / "m.keras")), expected) < 1e-5
    source.set_weights(weights)
    assert relative_error(response(source), before) < 1e-5
    assert source.count_params() == sum(np.prod(weight.shape) for weight in source.trainable_weights)


def test_the_weights_of_other_terms_are_refused(tmp_path):
    lgno_keras.from_equation("u_t = u_xx", DATA, substeps=1).save_weights(tmp_path / "m.weights.h5")
    with pytest.raises(ValueError, match="These weights are of other terms"):
        lgno_keras.from_equation("u_t = u_x", DATA, substeps=1).load_weights(tmp_path / "m.weights.h5")


def test_weights_from_before_the_scales_were_among_them(tmp_path):
    old, stored = keras.models.load_model(OLD), np.load(OLD.with_name("expected.npz"))
    z = np.concatenate([stored["u"][:, 0], stored["conditioning"][:, 0]], axis=-1).astype("float32")
    same, other = (LGNO.from_config(old.get_config() | {"feature_scales": k * old.feature_scales}) for k in (1, 3))
    other.load_weights(OLD)
    with zipfile.ZipFile(OLD) as archive, pytest.warns(DataWarning, match="without the scales"):
        same.load_weights(archive.extract("model.weights.h5", tmp_path))
    with pytest.warns(DataWarning, match="without the scales"):
        same.set_weights(old.get_weights()[:-2])
    for model in (same, other):
        assert relative_error(response(model, z), stored["lgno"]) < 1e-5


def test_the_law_of_an_equation_holds_all_its_parameters():
    model, data, _ = solved("sensed")
    z, law = data.u[:, 3], model.law
    truth = 0.1 * np.cos(X := data.coordinates[0]) * np.exp(-0.03) * 10 - 0.4 * np.exp(-0.12) * np.sin(2 * X)
    assert relative_error(law.respond(np.moveaxis(z, -1, 0), model.domain)[0, 0], truth) < 1e-5
    model.set_parameters(np.concatenate([[2], 2 * law.parameters[1:33], law.parameters[33:]]))
    assert relative_error(response(model, z.astype("float32"))[0, :, 0], 2 * truth) < 1e-4
    with pytest.raises(DataError, match="has 65 parameters"):
        model.set_parameters(np.ones(3))


def test_any_change_of_the_weights_makes_the_report_stale(tmp_path):
    model = lgno_keras.from_equation("u_t = 0.1 u_xx", DATA, substeps=1)
    model.report.update(verdict="law", uncertainty={"u_t": {"u_xx": 0.002}}, alternatives=["u_t = -u"])
    model.adapted(dt=0.2).save(tmp_path / "m.keras")
    fresh, changed = (lgno_keras.load_model(tmp_path / "m.keras") for _ in range(2))
    assert "Verdict: law" in str(lgno_keras.explain(fresh))
    changed.trainable_weights[0].assign([1.01])
    changed.save(tmp_path / "m.keras")
    loaded = lgno_keras.load_model(tmp_path / "m.keras")
    explanation = lgno_keras.explain(loaded)
    assert loaded.report["stale"] is True
    assert (explanation.verdict, explanation.alternatives, explanation.summary()["stale"]) == (None, [], True)
    assert "stale" in str(explanation)
    assert "±" not in str(explanation)


def test_a_mixed_precision_policy_reaches_no_difference():
    x = np.linspace(0, 2 * np.pi, 512, endpoint=False)
    z, expected = (10 + np.sin(x))[None, :, None].astype("float32"), response(scrambled(LGNO.from_data(DATA, 3)))
    keras.mixed_precision.set_global_policy("mixed_float16")
    try:
        model, patches = scrambled(LGNO.from_data(DATA, 3)), lgno_keras.layers.StencilPatches()
    finally:
        keras.mixed_precision.set_global_policy("float32")
    np.testing.assert_array_equal(response(model), expected)
    assert relative_error(response(patches, z)[0, :, 1], x[1] * np.cos(x)) < 1e-3
    model.dtype_policy = "mixed_bfloat16"
    assert model.compute_dtype == "float32"


def allows_tf32():
    if keras.backend.backend() == "tensorflow":
        import tensorflow as tf

        return tf.config.experimental.tensor_float_32_execution_enabled()
    if keras.backend.backend() == "jax":
        import jax

        return jax.config.jax_default_matmul_precision != "highest"
    import torch

    return torch.backends.cuda.matmul.allow_tf32


def test_a_model_asks_for_full_precision_and_leaves_the_switch_as_it_was(request):
    if keras.backend.backend() == "torch":
        import torch

        torch.set_float32_matmul_precision("high")
        request.addfinalizer(lambda: torch.set_float32_matmul_precision("highest"))
    seen = []

    class Watched(lgno_keras.FieldOperator):
        def respond(self, z):
            seen.append(allows_tf32())
            return -z

    model = Watched(LGNO.from_data(DATA, 0).domain)
    model(Z), model.rollout(Z, 1), model.unroll(Z, 1)
    assert seen
    assert not any(seen)
    assert allows_tf32()


@pytest.mark.skipif(keras.backend.backend() != "tensorflow", reason="only TensorFlow's graphs outlive the switch")
def test_a_graph_of_the_users_own_on_a_gpu_is_warned_of(monkeypatch):
    import tensorflow as tf

    monkeypatch.setattr(tf.config, "get_visible_devices", lambda kind: [kind])
    with pytest.warns(DataWarning, match="enable_tensor_float_32_execution"):
        tf.function(full_precision()(lambda: 0), autograph=False)()
