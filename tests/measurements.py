"""Recordings as instruments would give them, from analytic solutions and from solvers of their own."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from pde_data import FieldData

TURN = 2 * np.pi


def field(u, spacing=None, dt=None, boundary="periodic", **options):
    return FieldData(np.asarray(u)[None, ..., None], spacing, dt, boundary, **options)


def with_noise(data, level, seed=0):
    return data.replace(u=data.u + level * np.nanstd(data.u) * np.random.default_rng(seed).normal(size=data.u.shape))


def waves(numbers=(1, 2, 4), speed=1.0, points=64, frames=30):
    """u_t = −speed u_x + 0.1 u_xx."""
    x, t = TURN * np.arange(points) / points, 0.05 * np.arange(frames)[:, None]
    return field(sum(np.exp(-0.1 * k**2 * t) * np.sin(k * (x - speed * t) + k) for k in numbers), x[1], 0.05)


def rod(x, diffusivity=33.0, period=30.0, loss=0.0, offsets=0.03, noise=0.003, frames=600, seed=0):
    """Ångström's rod at 30 °C, driven by a square wave and read at uneven times by sensors with offsets."""
    generator = np.random.default_rng(seed)
    t = np.cumsum(generator.uniform(0.9, 1.1, frames))[:, None] * period / 100
    u = 22 + 8 * np.exp(-np.sqrt(loss / diffusivity) * x) - 0.05 * x * (not loss)
    for harmonic in (1, 3, 5):
        rate = 1j * TURN * harmonic / period
        u = u + 1.5 * harmonic**-1.5 * np.exp(rate * t - np.sqrt((rate + loss) / diffusivity) * x).imag
    errors = np.pad(offsets * generator.normal(size=len(x) - 2), 1)
    readings = u + errors + noise * generator.normal(size=u.shape)
    units = {"u": "°C", "x": "mm", "t": "s"}
    return field(readings, boundary="open", positions=(x,), times=t[:, 0], units=units), errors


def soil(days=200):
    """Daily temperatures at five uneven depths, in cm, under waves of weather. The diffusivity is 450 cm² a day."""
    generator, x, t = np.random.default_rng(0), np.array([5.0, 10, 20, 50, 100]), np.arange(days)[:, None]
    u = 10 + generator.normal(0, 0.03, (days, len(x)))
    for period in (365, 61, 23, 11, 7):
        rate = 1j * TURN / period
        u += np.sqrt(period) / 2 * np.exp(rate * t - np.sqrt(rate / 450) * x + 1j * generator.uniform(0, TURN)).imag
    return field(u, dt=1.0, boundary="open", positions=(x,))


def string(damping=0.2, points=48, frames=40, dt=0.08):
    """u_tt = 0.64 u_xx − damping u_t, with both ends fixed."""
    x, t = np.pi * (np.arange(points) + 0.5) / points, dt * np.arange(frames)[:, None]
    modes = (np.cos(np.sqrt(0.64 * k**2 - damping**2 / 4) * t + k) * np.sin(k * x) / k for k in (1, 2, 3, 5))
    return field(np.exp(-damping * t / 2) * sum(modes), np.pi / points, dt, "dirichlet")


def shocks(points=96, frames=25, seed=0):
    """u_t = −u u_x by Godunov's scheme on a grid sixteen times as fine, averaged over each cell."""
    x = TURN * (np.arange(16 * points) + 0.5) / (16 * points)
    phases = np.random.default_rng(seed).uniform(0, TURN, 2)
    u, recorded = 0.3 + np.sin(x + phases[0]) + 0.5 * np.sin(2 * x + phases[1]), []
    for _ in range(frames):
        recorded.append(u.reshape(points, -1).mean(axis=1))
        for _ in range(80):
            flux = np.maximum(np.maximum(u, 0) ** 2, np.minimum(np.roll(u, -1), 0) ** 2) / 2
            u = u - 0.1 / 80 / (x[1] - x[0]) * (flux - np.roll(flux, 1))
    return field(recorded, TURN / points, 0.1)


def conduction(start, conductivity, spacing, dt, frames, source=0.0, inside=None, **options):
    """u_t = ∇·(K ∇u) + source by finite volumes, exactly in time, with no flux through the walls or a mask's edge."""
    index, inside = np.arange(start.size).reshape(start.shape), np.ones(start.shape, bool) if inside is None else inside
    matrix, conductivity = np.zeros((start.size + 1,) * 2), np.broadcast_to(conductivity, start.shape).ravel()
    for axis in range(start.ndim):
        lines = np.moveaxis(index, axis, 0)
        for a, b in zip(lines[:-1].ravel(), lines[1:].ravel(), strict=True):
            if inside.flat[a] and inside.flat[b]:
                link = (conductivity[a] + conductivity[b]) / 2 / spacing**2
                matrix[np.ix_([a, b], [a, b])] += link * np.array([[-1, 1], [1, -1]])
    matrix[:-1, -1] = np.broadcast_to(source, start.shape).ravel()
    step, states = expm(matrix * dt), [np.append(start, 1.0)]
    while len(states) < frames:
        states.append(step @ states[-1])
    u = np.where(inside, np.array(states)[:, :-1].reshape(frames, *start.shape), np.nan)
    return field(u, spacing, dt, "neumann", mask=None if inside.all() else inside, **options)


def fin(points=32, frames=30):
    """u_t = 0.05 u_xx − 0.3 u, with u = 1.5 on the left and ∂u/∂n = −3 (u − 0.2) on the right."""
    h, x = 1 / points, (np.arange(points) + 0.5) / points

    def rate(_, u):
        right = (u[-1] * (1 - 1.5 * h) + 0.6 * h) / (1 + 1.5 * h)
        return 0.05 * np.diff(np.r_[3 - u[0], u, right], 2) / h**2 - 0.3 * u

    start = 1.5 * np.exp(-4 * x) + np.sin(np.pi * x) ** 2 * np.cos(5 * x) + 0.9 * x
    times = 0.05 * np.arange(frames)
    return field(solve_ivp(rate, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-11).y.T, h, 0.05, "learned")


def uptake(points=48, frames=40):
    """u_t = 0.05 u_xx − 0.6 u / (0.5 + u), by Fourier derivatives and SciPy's solver."""
    x, t, k = TURN * np.arange(points) / points, 0.1 * np.arange(frames), np.arange(points // 2 + 1)

    def rate(_, u):
        return np.fft.irfft(-0.05 * k**2 * np.fft.rfft(u)) - 0.6 * u / (0.5 + u)

    start = 1.6 + np.sin(x) + 0.3 * np.cos(3 * x + 1)
    return field(solve_ivp(rate, t[[0, -1]], start, t_eval=t, rtol=1e-9, atol=1e-11).y.T, x[1], 0.1)
