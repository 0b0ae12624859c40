"""The generators, checked with Fourier symbols and closed forms that share no code with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter

from pde_data import DataError
from pde_data.problems import POTENTIALS, PROBLEMS, add_noise, generate

SMALL = {
    "diffusion1d": {"frames": 6},
    "burgers2d": {"points": 16},
    "ns2d": {"points": 12, "frames": 6},
    "gpe2d": {"points": 16},
    "se3d": {"points": 6, "frames": 6},
}


def angles(size, axis, rank):
    """k·h of every Fourier mode of one of the last `rank` axes."""
    return (2 * np.pi * np.fft.fftfreq(size)).reshape([-1 if index == axis else 1 for index in range(rank)])


def multiply(symbol, field):
    axes = range(-symbol.ndim, 0)
    result = np.fft.ifftn(symbol * np.fft.fftn(field, axes=axes), axes=axes)
    return result if np.iscomplexobj(field) else result.real


def slope(field, axis, h):
    return multiply(1j * np.sin(angles(field.shape[-1], axis, 2)) / h, field)


def laplace(field, rank, h):
    return multiply(sum(-((2 / h * np.sin(angles(field.shape[-1], a, rank) / 2)) ** 2) for a in range(rank)), field)


def as_complex(array):
    return array[..., 0] + 1j * array[..., 1]


def amplitudes(field):
    """The amplitude of the cosine at each wave vector of a real 2D field."""
    return 2 * np.abs(np.fft.fft2(field, norm="forward"))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_seed_fixes_the_data_and_smaller_requests_are_prefixes(name):
    whole = generate(name, seed=3, samples=3, **SMALL[name])
    fewer = SMALL[name] | ({"frames": 4} if "frames" in SMALL[name] else {})
    part = generate(name, seed=3, samples=2, **fewer)
    assert (whole.u.dtype, whole.boundary) == (np.float64, "periodic")
    for array in ("u", "conditioning", "forcing", "source"):
        if getattr(whole, array) is not None:
            assert_array_equal(part.read(array), whole.read(array)[:2, :4])
    starts = np.concatenate([whole.u[:, 0], generate(name, seed=4, samples=3, **SMALL[name]).u[:, 0]])
    assert len(np.unique(starts, axis=0)) == 6


@pytest.mark.parametrize(
    ("name", "options", "shape", "spacing", "dt", "origin"),
    [
        ("diffusion1d", {}, (1, 300, 32, 1), 1 / 32, 1 / 299, 0),
        ("burgers2d", {}, (1, 1, 512, 512, 1), 1 / 256, None, -1),
        ("ns2d", {}, (1, 1000, 32, 32, 2), 1 / 16, 0.002, -1),
        ("gpe2d", {}, (1, 1, 64, 64, 2), 1 / 64, None, 0),
        ("se3d", {"frames": 2}, (1, 2, 16, 16, 16, 2), 4 / 15, 1e-4, -2),
    ],
)
def test_defaults_are_the_papers(name, options, shape, spacing, dt, origin):
    data = generate(name, **options)
    assert (data.u.shape, data.dt) == (shape, dt)
    assert (data.spacing, data.origin) == ((spacing,) * data.rank, (origin,) * data.rank)


@pytest.mark.parametrize("points", [9, 32, 200])
def test_diffusion_damps_each_mode_by_its_euler_factor(points):
    data = generate("diffusion1d", points=points)
    factor = 1 - 0.4 * data.dt * points**2 * np.sin(angles(points, 0, 1) / 2) ** 2
    assert np.abs(factor).max() <= 1
    expected = np.fft.ifft(np.fft.fft(data.u[0, 0, :, 0]) * factor ** np.arange(300)[:, None]).real
    assert_allclose(data.u[0, ..., 0], expected, atol=1e-12)


def test_diffusion_starts_have_the_stated_spectrum():
    starts = generate("diffusion1d", samples=1000, points=64, frames=1).u[:, 0, :, 0]
    power = 2 * np.mean(np.abs(np.fft.rfft(starts, norm="forward")) ** 2, axis=0)
    assert_allclose(power[[0, *range(16, 33)]], 0, atol=1e-25)
    # E[scale²] = 1.75, and a pair of U(−a, a) amplitudes has the mean square a²/3.
    assert power[1:7].sum() == pytest.approx(1.75 * (3.5 / 3 + 0.8 * 0.6 / 6), rel=0.1)
    assert power[11:16].sum() == pytest.approx(1.75 * 2.5 * 5 / 9 * 0.35**2 / 3, rel=0.1)


def test_burgers_source_is_the_operator_of_the_field():
    data = generate("burgers2d", samples=2, points=48)
    u, h = data.u[..., 0], 2 / 48
    assert_allclose(data.source[..., 0], u * (slope(u, 0, h) + slope(u, 1, h)) - 0.01 * laplace(u, 2, h), atol=1e-10)


def test_burgers_fields_are_smooth_periodic_gaussians_without_a_mean():
    u = generate("burgers2d", samples=400, points=32).u[:, 0, ..., 0]
    power = np.mean(np.abs(np.fft.fft2(u, norm="forward")) ** 2, axis=0)
    assert max(power[0, 0], power[10:23].max(), power[:, 10:23].max()) < 1e-18
    widths = np.linspace(0.3, 0.5, 101)
    one_gaussian = np.mean((np.pi * widths**2 / 2) ** 2 * np.exp(-((np.pi * widths) ** 2)))
    assert power[1, 0] == pytest.approx(5.5 * (3.4**2 + 0.8**2 / 12) * one_gaussian, rel=0.15)


def test_ns_forcing_closes_the_velocity_step_up_to_the_last_frame():
    data, longer = (generate("ns2d", frames=frames) for frames in (10, 11))
    velocity, h = np.moveaxis(data.u[0], -1, 0), 1 / 16
    u, v = velocity
    local = 0.002 * laplace(velocity, 2, h) - u * slope(velocity, 0, h) - v * slope(velocity, 1, h)
    assert_allclose(data.u[0] + 0.002 * (np.moveaxis(local, 0, -1) + data.forcing[0]), longer.u[0, 1:], atol=1e-14)
    assert_allclose(slope(u, 0, h) + slope(v, 1, h), 0, atol=1e-13)


def test_ns_vorticity_takes_euler_steps():
    # On an odd grid the central difference loses no mode, so the velocity determines the vorticity.
    data, h = generate("ns2d", points=31, frames=10), 2 / 31
    u, v = np.moveaxis(data.u[0], -1, 0)
    x, y = angles(31, 0, 2), angles(31, 1, 2)
    symbol = (x**2 + y**2) / np.maximum(np.sin(x) ** 2 + np.sin(y) ** 2, 1e-12)
    omega = multiply(symbol, slope(v, 0, h) - slope(u, 1, h))
    rate = 0.002 * laplace(omega, 2, h) - u * slope(omega, 0, h) - v * slope(omega, 1, h)
    assert_allclose(np.diff(omega, axis=0) / 0.002, rate[:-1], atol=1e-7)
    assert 2 < np.abs(omega[0]).max() < 20


def test_ns_loses_energy_on_a_finer_grid():
    data = generate("ns2d", points=96, frames=100)
    assert data.dt == pytest.approx(0.002 / 3)
    assert (np.diff((data.u[0] ** 2).sum(axis=(1, 2, 3))) < 0).all()


@pytest.mark.parametrize("potential", POTENTIALS)
def test_gpe_source_is_the_operator_of_a_normalised_field(potential):
    data = generate("gpe2d", samples=3, points=32, potential=potential)
    psi, energy = as_complex(data.u), data.conditioning[..., 0]
    expected = -laplace(psi, 2, 1 / 32) + energy * psi + 0.05 * np.abs(psi) ** 2 * psi
    assert_allclose(as_complex(data.source), expected, atol=1e-10)
    assert_allclose((np.abs(psi) ** 2).sum(axis=(2, 3)) / 32**2, 1)
    mean = psi.mean(axis=(2, 3))
    assert (mean.real > 0).all() and (mean.imag < 0).all()
    spectrum = np.abs(np.fft.fft2(psi))
    assert max(spectrum[..., 4:-3, :].max(), spectrum[..., 4:-3].max()) < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_gpe_potentials_have_the_stated_waves(seed):
    drawn = {kind: generate("gpe2d", seed=seed, potential=kind) for kind in POTENTIALS}
    assert len(np.unique([data.u for data in drawn.values()], axis=0)) == 5
    optical, hexagonal, deformed, bichromatic, disorder = (data.conditioning[0, 0, ..., 0] for data in drawn.values())
    for energy, waves in ((optical, 2), (hexagonal, 6), (deformed, 3), (bichromatic, 4)):
        assert (amplitudes(energy - energy.mean()) > 1e-9).sum() == 2 * waves
    assert optical.min() >= 0 and 0.5 <= amplitudes(optical)[[4, 6, 8], 0].max() <= 0.75
    assert 0.9 <= amplitudes(hexagonal)[0, [4, 6, 8]].max() <= 1.3
    assert 0.3 <= amplitudes(deformed).diagonal()[1:4].max() <= 0.6
    assert_allclose([amplitudes(bichromatic)[1:4, 0].max(), amplitudes(bichromatic)[0, 1:4].max()], [1, 0.8])
    assert abs(disorder.mean()) < 1e-12 and 0.8 <= disorder.std() <= 1.3
    assert amplitudes(disorder)[16:48].max() < 1e-6


def test_se_starts_from_the_papers_packet_in_the_papers_trap():
    data = generate("se3d", samples=4, frames=1)
    x, y, z = np.meshgrid(*data.coordinates, indexing="ij")
    assert x.max() == pytest.approx(2)
    assert_allclose(as_complex(data.u[0, 0]), np.exp(-(x**2 + y**2 + z**2) / 1.28) * np.exp(2j * x), atol=1e-14)
    trap = (x**2 + 2.25 * y**2 + 0.64 * z**2) / 2 + 0.3 * np.sin(2 * x) * np.cos(3 * y) * np.sin(z)
    assert_allclose(data.conditioning, trap[None, None, ..., None], atol=1e-14)
    heights = np.abs(as_complex(data.u)).max(axis=(1, 2, 3, 4))
    assert ((heights > 0.9) & (heights <= 1)).all()


@pytest.mark.parametrize("points", [7, 16, 24])
def test_se_takes_euler_steps_that_barely_amplify(points):
    data, h = generate("se3d", seed=1, points=points, frames=8), 4 / (points - 1)
    psi, energy = as_complex(data.u[0]), data.conditioning[0, 0, ..., 0]
    assert_allclose(np.diff(psi, axis=0) / data.dt, -1j * (energy * psi - laplace(psi, 3, h) / 2)[:-1], atol=1e-10)
    assert abs(1 + 1j * data.dt * (6 / h**2 + energy.max())) < 1 + 5e-5


def test_noise_is_a_zero_padded_box_mean_scaled_by_alpha():
    clean = generate("burgers2d", samples=8, points=128)
    weak, strong = (add_noise(clean, alpha, seed=1, recompute_source=False) for alpha in (0.01, 0.1))
    eta = (strong.u / clean.u - 1)[:, 0, ..., 0] / 0.1
    assert_allclose((weak.u / clean.u - 1)[:, 0, ..., 0] / 0.01, eta, atol=1e-12)
    assert_array_equal(strong.source, clean.source)
    covered = uniform_filter(np.ones((128, 128)), 21, mode="constant")
    assert np.std(eta / np.sqrt(covered)) == pytest.approx(1 / (21 * np.sqrt(3)), rel=0.1)
    assert np.std(np.diff(eta[:, 10:-10, 10:-10])) == pytest.approx(np.sqrt(42 / 3) / 441, rel=0.05)
    assert not np.allclose(add_noise(clean, 0.1, seed=2, recompute_source=False).u, strong.u)


def test_noise_can_recompute_the_source():
    clean = generate("burgers2d", points=32)
    noisy = add_noise(clean, 0.1, seed=0, recompute_source=True)
    u, h = noisy.u[..., 0], 1 / 16
    assert_array_equal(noisy.u, add_noise(clean, 0.1, seed=0, recompute_source=False).u)
    assert_allclose(noisy.source[..., 0], u * (slope(u, 0, h) + slope(u, 1, h)) - 0.01 * laplace(u, 2, h), atol=1e-10)
    assert_array_equal(add_noise(clean, 0, seed=0, recompute_source=True).source, clean.source)


def test_noise_refuses_other_data():
    clean = generate("burgers2d", points=16)
    with pytest.raises(DataError, match="alpha must be"):
        add_noise(clean, -0.1, seed=0, recompute_source=False)
    with pytest.raises(DataError, match="static 2D fields"):
        add_noise(generate("diffusion1d"), 0.1, seed=0, recompute_source=False)
    with pytest.raises(DataError, match="recompute_source=False"):
        add_noise(clean.replace(source=clean.u), 0.1, seed=0, recompute_source=True)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("heat", {}, "diffusion1d, burgers2d, ns2d, gpe2d, se3d"),
        ("burgers2d", {"frames": 3}, "no option 'frames'. Its options are seed, samples, points"),
        ("gpe2d", {"potential": "flat"}, "optical, hexagonal, deformed, bichromatic, disorder"),
        ("ns2d", {"points": 2}, "points must be a whole number of at least 4"),
        ("ns2d", {"points": 32.0}, "points must be a whole number"),
        ("se3d", {"frames": 0}, "frames must be"),
        ("se3d", {"points": 10**6}, "does not fit in memory"),
        ("diffusion1d", {"samples": 0}, "samples must be"),
        ("diffusion1d", {"seed": -1}, "seed must be"),
    ],
)
def test_bad_requests_name_the_valid_ones(name, options, message):
    with pytest.raises(DataError, match=message):
        generate(name, **options)
