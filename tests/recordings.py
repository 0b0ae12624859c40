"""Small recordings from solvers that share nothing with the library: Fourier collocation and py-pde."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import lgno_keras
from pde_data import FieldData


def spectral(rate, start, *, lengths, times, method="DOP853", **field_options):
    """Solve u_t = rate(u, d, t) on a periodic box. `u` is (channels, *grid), and `d(f, *orders)` differentiates."""
    grid = start.shape[1:]
    waves = np.meshgrid(
        *(2j * np.pi * np.fft.fftfreq(n, length / n) for n, length in zip(grid, lengths, strict=True)), indexing="ij"
    )
    resolved = np.all([np.abs(wave) < 0.8 * np.abs(wave).max() for wave in waves], axis=0)

    def d(field, *orders):
        symbol = np.prod([wave**order for wave, order in zip(waves, orders, strict=False)], axis=0)
        return np.fft.ifftn(np.fft.fftn(field) * symbol * resolved).real

    solution = solve_ivp(
        lambda t, u: np.ravel(rate(u.reshape(start.shape), d, t)),
        (0, times[-1]), start.ravel(), method=method, t_eval=times, rtol=1e-10, atol=1e-12,
    )  # fmt: skip
    u = np.moveaxis(solution.y.T.reshape(len(times), *start.shape), 1, -1)
    return FieldData(u[None], spacing=np.divide(lengths, grid), times=times, **field_options)


def smooth_field(grid, seed, modes=3):
    """A random periodic field with a few modes along each axis and a peak of 1."""
    generator = np.random.default_rng(seed)
    low = np.all(np.meshgrid(*(np.abs(np.fft.fftfreq(n, 1 / n)) <= modes for n in grid), indexing="ij"), axis=0)
    field = np.fft.ifftn(np.fft.fftn(generator.normal(size=grid)) * low).real
    return (field - field.mean()) / np.abs(field - field.mean()).max()


def burgers_rate(u, d, t):
    return -u[0] * d(u[0], 1) + 0.1 * d(u[0], 2)


@cache
def burgers(seed=0, points=96, frames=41, dt=0.04):
    """u_t = −u u_x + 0.1 u_xx."""
    start = np.fft.irfft(np.fft.rfft(smooth_field((96,), seed)), points) * points / 96
    return spectral(burgers_rate, start[None], lengths=[2 * np.pi], times=dt * np.arange(frames))


@cache
def kdv():
    """u_t = −u u_x − u_xxx, stiff and without damping."""
    return spectral(
        lambda u, d, t: -u[0] * d(u[0], 1) - d(u[0], 3),
        smooth_field((128,), 1)[None],
        lengths=[30.0],
        times=0.2 * np.arange(61),
    )


def walled(equations, bounds, shape, boundary, starts, times, periodic=False, **options):
    """Solve with py-pde on a cell-centred grid. `boundary` is (py-pde's form, ours)."""
    import pde

    grid = pde.CartesianGrid(bounds, shape, periodic=periodic)
    state = pde.FieldCollection(
        [pde.ScalarField(grid, start(*np.moveaxis(grid.cell_coords, -1, 0))) for start in starts]
    )
    equation = pde.PDE(equations, bc=boundary[0])
    rate = equation.make_pde_rhs(state, backend="numpy")
    solution = solve_ivp(
        lambda t, u: rate(u.reshape(state.data.shape), t).ravel(),
        (0, times[-1]), state.data.ravel(), method="DOP853", t_eval=times, rtol=1e-9, atol=1e-11,
    )  # fmt: skip
    u = np.moveaxis(solution.y.T.reshape(len(times), *state.data.shape), 1, -1)
    return FieldData(u[None], spacing=grid.discretization, times=times, boundary=boundary[1], **options)


def half_forecast(data, **choices):
    """Fit the first half of the frames, and return the model with its error on the rest."""
    half = data.num_frames // 2
    model = lgno_keras.fit(data.frames(0, half), **choices)
    return model, lgno_keras.evaluate(model, data, start=half - 1).relative_l2


def relative_error(values, truth):
    return np.linalg.norm(np.asarray(values) - truth) / np.linalg.norm(truth)
