"""Each layer alone, against values worked out on paper."""

import keras
import numpy as np
import pytest
from keras import ops

from lgno_keras.layers import CoefficientMLP, CoefficientPolynomial, StencilContract, StencilPatches, SymmetryFold
from pde_data import DataError


def run(layer, *inputs):
    inputs = [np.asarray(x, "float32") for x in inputs]
    return ops.convert_to_numpy(layer(inputs[0] if len(inputs) == 1 else inputs))


@pytest.mark.parametrize(
    ("rank", "radius", "footprint", "size"),
    [(1, 1, "box", 3), (1, 3, "cross", 7), (2, 1, "box", 9), (2, 2, "cross", 9), (3, 1, "cross", 7), (3, 1, "box", 27)],
)
def test_raw_patches_are_the_shifted_field(rank, radius, footprint, size):
    u = np.random.default_rng(0).normal(size=(2, *(8, 5, 6)[:rank], 2)).astype("float32")
    layer = StencilPatches(radius, footprint, differences=False)
    patches = run(layer, u).reshape(*u.shape, size)
    assert len(set(layer.stencil.offsets)) == size
    for index, offset in enumerate(layer.stencil.offsets):
        np.testing.assert_array_equal(patches[..., index], np.roll(u, np.negative(offset), axis=range(1, rank + 1)))


def test_differences_of_a_polynomial_are_its_derivatives():
    x = np.arange(-4.0, 5.0)
    features = run(StencilPatches(2), (1 + 2 * x + 3 * x**2 + 4 * x**3 + 5 * x**4)[None, :, None])
    np.testing.assert_allclose(features[0, 4], [1, 2, 6, 24, 120], atol=1e-4)


def test_mixed_differences_follow_the_axes():
    x, y = np.meshgrid(np.arange(-2.0, 3), np.arange(-2.0, 3), indexing="ij")
    layer = StencilPatches()
    features = run(layer, (7 * x + 3 * x * y**2)[None, ..., None])[0, 2, 2]
    assert {order: value for order, value in zip(layer.stencil.orders, features, strict=True) if value} == {
        (1, 0): 7,
        (1, 2): 6,
    }


def test_differences_survive_a_large_mean():
    u = 4096 + 2.0**-8 * np.arange(8.0) ** 2
    np.testing.assert_array_equal(run(StencilPatches(), u[None, :, None])[0, 1:-1, 2], 2.0**-7)


@pytest.mark.parametrize(
    ("boundary", "centering", "before", "after"),
    [
        ("periodic", "cell", [4, 8], [1, 2]),
        ("neumann", "cell", [2, 1], [8, 4]),
        ("neumann", "node", [4, 2], [4, 2]),
        ("dirichlet", "cell", [-2, -1], [-8, -4]),
        (({"value": 1}, {"value": 8}), "node", [-2, 0], [12, 14]),
        (({"value": 3}, {"derivative": 2}), "cell", [4, 5], [9, 7]),
        ({"derivative": 1}, "node", [6, 3], [5, 4]),
    ],
)
def test_ghost_points(boundary, centering, before, after):
    layer = StencilPatches(2, differences=False, boundary=boundary, spacing=0.5, centering=centering)
    patches = run(layer, np.array([1, 2, 4, 8])[None, :, None])[0]
    assert (patches[0, :2].tolist(), patches[-1, -2:].tolist()) == (before, after)


def test_polynomial_coefficients():
    layer = CoefficientPolynomial(2, terms=[(0, ()), (1, (0, 1)), (0, (1, 1))])
    layer.build((None, 2))
    layer.kernel.assign([1.0, 2.0, 3.0])
    np.testing.assert_array_equal(run(layer, [[2, 5]]), [[1 + 3 * 25, 2 * 10]])


def test_a_full_polynomial_has_every_monomial():
    layer = CoefficientPolynomial(4, degree=2)
    layer.build((None, 3))
    assert layer.count_params() == 4 * 10


def test_the_network_is_a_chain_of_dense_silu_layers():
    layer, x = CoefficientMLP(3, hidden=5), np.random.default_rng(0).normal(size=(2, 7, 4))
    layer.build(x.shape)
    reference = keras.Sequential(
        [keras.Input((7, 4)), *(keras.layers.Dense(5, "silu") for _ in range(2)), keras.layers.Dense(3)]
    )
    weights = [np.random.default_rng(index).normal(size=weight.shape) for index, weight in enumerate(layer.weights)]
    layer.set_weights(weights)
    reference.set_weights(weights)
    np.testing.assert_allclose(run(layer, x), run(reference, x), atol=1e-4)


def test_contraction():
    np.testing.assert_array_equal(run(StencilContract(), [[1, 2, 3, 0, -1, 0]], [[10, 20, 30]]), [[140, -20]])


def test_folding_makes_any_layer_equivariant():
    def model(u):
        return run(fold, run(patches, u))

    patches = StencilPatches()
    inner = keras.Sequential([keras.layers.Dense(4, "tanh", bias_initializer="ones"), keras.layers.Dense(1)])
    fold = SymmetryFold(inner, ["swap_xy_uv", "flip_x_u"], channels=2)
    u = np.random.default_rng(0).normal(size=(1, 5, 5, 2))
    np.testing.assert_allclose(model(u.swapaxes(1, 2)[..., ::-1].copy()), model(u).swapaxes(1, 2)[..., ::-1], atol=1e-5)
    np.testing.assert_allclose(model(u[:, ::-1] * [-1, 1]), model(u)[:, ::-1] * [-1, 1], atol=1e-5)
    assert np.abs(model(u)).max() > 1e-2


@pytest.mark.slow
def test_the_layers_make_a_model_that_trains_and_saves(tmp_path):
    field = keras.Input((None, None, 2))
    patches = StencilPatches(footprint="cross", boundary=["periodic", ({"value": 1.0}, "neumann")])(field)
    coefficients = CoefficientMLP(20, 4)(patches) + CoefficientPolynomial(20, 1)(field)
    folded = SymmetryFold(keras.layers.Dense(1), "swap_re_im", channels=2, footprint="cross")(patches)
    model = keras.Model(field, StencilContract()([coefficients, patches]) + folded)
    u = np.random.default_rng(0).normal(size=(4, 6, 5, 2)).astype("float32")
    model.compile(keras.optimizers.Adam(1e-2), "mse")
    losses = model.fit(u, u, epochs=10, verbose=0).history["loss"]
    assert losses[-1] < 0.8 * losses[0]

    model.save(tmp_path / "own.keras")
    np.testing.assert_array_equal(run(keras.models.load_model(tmp_path / "own.keras"), u), run(model, u))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StencilPatches(footprint="star"), '"box" or "cross"'),
        (lambda: run(StencilPatches(), np.zeros((4, 2))), r"\(batch, \*grid, channels\)"),
        (lambda: run(StencilPatches(3), np.zeros((1, 3, 1))), "needs 4"),
        (lambda: run(StencilContract(), np.zeros((1, 5)), np.zeros((1, 3))), "outputs × n"),
        (lambda: run(CoefficientPolynomial(1, terms=[(0, (3,))]), np.zeros((1, 2))), "lies outside"),
        (
            lambda: run(SymmetryFold(keras.layers.Dense(2), "swap_re_im", channels=2), np.zeros((1, 4, 6))),
            "must give 1",
        ),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call()
