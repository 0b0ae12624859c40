"""The six baselines: their sizes, their symmetries, and what they share with LGNO."""

import itertools

import keras
import numpy as np
import pytest
from keras import ops

import pde_data
from lgno_keras.models import CNO, FNO, GNO, LOINN, DeepONet, MLPConv
from lgno_keras.models.fno import spectral_convolution
from pde_data import DataError, FieldData

BASELINES = [MLPConv, LOINN, DeepONet, FNO, CNO, GNO]
SCALED = [DeepONet, FNO, CNO, GNO]
GRIDS = [(12,), (6, 5), (4, 5, 3)]
SHORT = {
    "diffusion1d": {"frames": 2},
    "burgers2d": {"points": 32},
    "ns2d": {"frames": 2},
    "gpe2d": {},
    "se3d": {"frames": 2},
}


def recording(grid, **options):
    generator = np.random.default_rng(0)
    u = generator.normal(size=(2, 1, *grid, 2)) + 0.01 * generator.normal(size=(2, 3, *grid, 2))
    return FieldData(u, 0.5, 0.1, conditioning=3 + generator.normal(size=(2, 1, *grid, 1)), **options)


def response(model, z):
    return ops.convert_to_numpy(model(np.asarray(z, "float32")))


def assert_close(actual, expected, tolerance=2e-5):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(
    ("kind", "problem", "hidden", "count"),
    [
        (DeepONet, "diffusion1d", 2, 95),
        (DeepONet, "diffusion1d", 4, 221),
        (DeepONet, "ns2d", 16, 34_738),
        (DeepONet, "gpe2d", 12, 148_598),
        (DeepONet, "se3d", 16, 198_594),
        (MLPConv, "diffusion1d", 4, 41),
        (MLPConv, "burgers2d", 4, 65),
        (MLPConv, "burgers2d", 8, 161),
        (MLPConv, "ns2d", 16, 610),
        (MLPConv, "gpe2d", 12, 518),
        (MLPConv, "se3d", 16, 1_618),
        (LOINN, "burgers2d", 4, 85),
        (LOINN, "gpe2d", 12, 674),
        (LOINN, "se3d", 16, 1_890),
    ],
)
def test_parameter_counts_are_the_published_ones(kind, problem, hidden, count):
    model = kind.from_data(pde_data.generate(problem, **SHORT[problem]), hidden)
    assert model.count_params() == count
    assert [weight.name for weight in model.non_trainable_weights] == ["scales"] * 2


@pytest.mark.parametrize("grid", GRIDS, ids=len)
@pytest.mark.parametrize("kind", BASELINES)
def test_each_sample_gets_a_response_of_the_fields_shape(kind, grid):
    data = recording(grid)
    model, z = kind.from_data(data, 3), data.inputs(frames=0)
    y = response(model, z)
    assert y.shape == (2, *grid, 2)
    assert_close(response(model, z[1:]), y[1:])


@pytest.mark.parametrize("kind", BASELINES)
def test_a_saved_model_comes_back_whole(kind, tmp_path):
    data = recording((6, 5), boundary=["periodic", ({"value": 1.0}, "neumann")])
    model, z = kind.from_data(data, 3, integrator="rk4", substeps=2), data.inputs(frames=0)
    model.set_weights([weight + 0.01 for weight in model.get_weights()])
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    assert (type(loaded), loaded.domain, loaded.integrator) == (kind, model.domain, model.integrator)
    np.testing.assert_array_equal(response(loaded, z), response(model, z))


@pytest.mark.parametrize("kind", BASELINES)
def test_a_rollout_takes_euler_steps_of_the_response(kind):
    data = recording((12,))
    model, u, conditioning = kind.from_data(data, 3), data.u[:, 0], data.conditioning[:, 0]
    frames = model.rollout(u, 2, conditioning)
    for frame in (1, 2):
        u = u + data.dt * response(model, np.concatenate([u, conditioning], axis=-1))
        assert_close(frames[:, frame], u, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SCALED)
def test_training_moves_every_weight_and_lowers_the_loss(kind):
    data = recording((12,))
    model, z, target = kind.from_data(data, 3), data.inputs(frames=0), 0.1 * data.u[:, 0]
    before = [weight.numpy() for weight in model.trainable_weights]
    model.compile("adam", "mse", jit_compile=False)
    losses = [model.train_on_batch(z, target) for _ in range(4)]
    assert losses[-1] < losses[0]
    assert all((old != new.numpy()).any() for old, new in zip(before, model.trainable_weights, strict=True))


@pytest.mark.parametrize("kind", SCALED)
def test_the_seed_fixes_the_weights(kind):
    data = recording((12,))
    first, again, other = (response(kind.from_data(data, 3, seed=seed), data.inputs(0)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("kind", SCALED)
def test_scales_are_root_mean_squares_so_units_do_not_matter(kind):
    data = recording((12,))
    model, z = kind.from_data(data, 3), data.inputs(frames=slice(0, 2))
    assert_close(model.input_scales, np.sqrt(np.mean(z**2, axis=(0, 1, 2))))
    assert_close(model.response_scales, np.sqrt(np.mean((np.diff(data.u, axis=1) / data.dt) ** 2, axis=(0, 1, 2))))
    rescaled = data.replace(u=data.u * [1e3, 1e-3], conditioning=data.conditioning * 50)
    assert_close(
        response(kind.from_data(rescaled, 3), rescaled.inputs(0)) / [1e3, 1e-3], response(model, data.inputs(0))
    )


@pytest.mark.parametrize("kind", [MLPConv, LOINN, GNO, CNO, FNO])
def test_shifting_the_field_shifts_the_response_once_coordinates_are_ignored(kind):
    data = recording((6, 5))
    model, z = kind.from_data(data, 3), data.inputs(frames=0)
    if kind in (CNO, FNO):
        kernel = model.lift.kernels[0]
        kernel.assign(ops.convert_to_numpy(kernel) * np.float32([1, 1, 1, 0, 0])[:, None])
    assert_close(response(model, np.roll(z, (2, -1), (1, 2))), np.roll(response(model, z), (2, -1), (1, 2)))


@pytest.mark.parametrize("kind", [CNO, GNO])
def test_a_boundary_reaches_exactly_as_far_as_the_rim(kind):
    models = [kind.from_data(recording((24,), boundary=side), 3) for side in ("neumann", {"value": 500.0})]
    first, second = (response(model, recording((24,)).inputs(0)) for model in models)
    width = kind.rim_width
    assert np.flatnonzero((first != second).any(axis=(0, 2))).tolist() == [*range(width), *range(24 - width, 24)]


def test_gno_equals_messages_computed_edge_by_edge():
    data = recording((6, 5))
    model, z = GNO.from_data(data, 3), data.inputs(frames=0)
    model.set_weights([weight + 0.05 for weight in model.get_weights()])
    x = response(model.lift, z / model.input_scales)
    for message, change in zip(model.messages, model.changes, strict=True):
        edges = [
            np.concatenate([x, np.roll(x, -offset, (1, 2)), np.broadcast_to(offset, (2, 6, 5, 2))], axis=-1)
            for offset in np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
        ]
        x = x + response(change, np.concatenate([x, response(message, edges).mean(axis=0)], axis=-1))
    assert_close(response(model, z), response(model.projection, x) * model.response_scales)


@pytest.mark.parametrize("grid", [(9,), (4,), (8, 7), (4, 8), (5, 6, 7)], ids=str)
def test_the_spectral_layer_equals_numpys_fft(grid):
    generator, modes, axes = np.random.default_rng(0), 3, tuple(range(2, 2 + len(grid)))
    x = generator.normal(size=(2, 3, *grid))
    kernel = generator.normal(size=(2, modes, *(2 * modes - 1,) * (len(grid) - 1), 2, 4))
    spectrum = np.fft.rfftn(x, axes=axes)
    mixed = np.zeros((4, *spectrum.shape[1:]), complex)
    for k in itertools.product(*[range(1 - modes, modes)] * (len(grid) - 1), range(modes)):
        if (2 * np.abs(k) < grid).all():
            real, imaginary = kernel[(slice(None), k[-1], *(entry + modes - 1 for entry in k[:-1]))]
            mixed[(..., *k)] = (real + 1j * imaginary).T @ spectrum[(..., *k)]
    actual = spectral_convolution(ops.array(x, "float32"), ops.array(kernel, "float32"))
    assert_close(ops.convert_to_numpy(actual), np.fft.irfftn(mixed, grid, axes))


@pytest.mark.parametrize(
    ("grid", "modes", "kept"),
    [((32,), None, (8,)), ((32, 8), None, (12, 4)), ((16, 16, 5), None, (6, 6, 3)), ((32, 32), 8, (8, 8))],
)
def test_fno_keeps_the_modes_that_the_grid_holds(grid, modes, kept):
    assert FNO.from_data(recording(grid), 2, modes=modes).modes == kept


def test_fno_gives_nearly_the_same_response_at_twice_the_resolution():
    model = FNO.from_data(recording((32,)), 3)
    z = np.sin(2 * np.pi * np.arange(128)[None, :, None] / 128 + np.arange(3))
    assert_close(response(model, z[:, ::2]), response(model, z)[:, ::2], 0.05)


def test_deeponet_refuses_another_grid():
    with pytest.raises(DataError, match=r"takes the shape \(batch, 12, 3\)"):
        DeepONet.from_data(recording((12,)), 3)(np.zeros((1, 16, 3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"hidden": 0}, "hidden"), ({"modes": (2, 2)}, "modes"), ({"integrator": "etdrk4"}, "Use rk4")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(DataError, match=message):
        FNO.from_data(recording((12,)), **options)
