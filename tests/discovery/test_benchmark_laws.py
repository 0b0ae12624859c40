"""Small versions of the public benchmarks' laws, from another solver than theirs or ours."""

import numpy as np
import pytest
from measurements import field
from recordings import half_forecast, smooth_field, spectral

import lgno_keras

pytestmark = pytest.mark.filterwarnings("ignore:.*left its training range")
TURN, GRID = 2 * np.pi, (32, 32)


def laplacian(f, d):
    return d(f, 2, 0) + d(f, 0, 2)


def kuramoto_sivashinsky(u, d, t):
    slopes = d(u[0], 1, 0) ** 2 + d(u[0], 0, 1) ** 2
    return -laplacian(u[0] + laplacian(u[0], d), d) - 0.5 * (slopes - slopes.mean())


def kolmogorov(u, d, t):
    k = np.fft.fftfreq(32, 1 / 32)
    stream = np.fft.ifft2(-np.fft.fft2(u[0]) / (k[:, None] ** 2 + k**2).clip(min=1)).real
    carried = d(stream, 1, 0) * d(u[0], 0, 1) - d(stream, 0, 1) * d(u[0], 1, 0)
    return carried + 0.1 * laplacian(u[0], d) - 0.2 * u[0] - 2 * np.cos(2 * TURN * np.arange(32) / 32)


def gray_scott(u, d, t):
    reaction = u[0] * u[1] ** 2
    return [0.02 * laplacian(u[0], d) + 0.04 * (1 - u[0]) - reaction, 0.01 * laplacian(u[1], d) + reaction - 0.1 * u[1]]


def burgers(u, d, t):
    return [0.1 * laplacian(f, d) - 0.5 * (d(u[0] * f, 1, 0) + d(u[1] * f, 0, 1)) for f in u]


CASES = {
    "anisotropic": (
        lambda u, d, t: 0.1 * d(u[0], 2, 0) + 0.05 * d(u[0], 1, 1) + 0.2 * d(u[0], 0, 2),
        ([0.0], 1.0, TURN, 0.1),
        ["u_t = 0.1000 u_xx + 0.05000 u_xy + 0.2000 u_yy"],
    ),
    "kuramoto_sivashinsky": (
        kuramoto_sivashinsky,
        ([0.0], 1.0, 24.0, 0.1),
        ["u_t = -1.000 Δu - 0.5000 u_x^2 - 0.5000 u_y^2 - 1.000 Δ²u - mean"],
    ),
    "swift_hohenberg": (
        lambda u, d, t: -0.3 * u[0] - laplacian(2 * u[0] + laplacian(u[0], d), d) + u[0] ** 2 - u[0] ** 3,
        ([0.0], 0.3, 24.0, 0.1),
        ["u_t = -0.3000 u + 1.000 u^2 - 1.000 u^3 - 2.000 Δu - 1.000 Δ²u"],
    ),
    "gray_scott": (
        gray_scott,
        ([0.6, 0.3], 0.25, TURN, 0.5),
        ["u_t = 0.04000 - 0.04000 u - 1.000 u v^2 + 0.02000 Δu", "v_t = -0.1000 v + 1.000 u v^2 + 0.01000 Δv"],
    ),
    "kolmogorov": (
        kolmogorov,
        ([0.0], 3.0, TURN, 0.1),
        ["u_t = -0.2000 u + 1.000 s + 0.1000 Δu + 1.000 (Δ⁻¹u)_x u_y - 1.000 (Δ⁻¹u)_y u_x"],
    ),
    "burgers": (
        burgers,
        ([0.0, 0.0], 0.6, TURN, 0.05),
        ["u_t = -0.5000 (u^2)_x - 0.5000 (u v)_y + 0.1000 Δu", "v_t = -0.5000 (u v)_x - 0.5000 (v^2)_y + 0.1000 Δv"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_law_is_printed_and_forecast(name):
    rate, (levels, size, length, dt), equations = CASES[name]
    start = np.stack([level + size * smooth_field(GRID, seed, 2) for seed, level in enumerate(levels)])
    model, error = half_forecast(spectral(rate, start, lengths=[length] * 2, times=dt * np.arange(26)))
    assert (lgno_keras.explain(model).equations, model.report["verdict"]) == (equations, "law")
    assert error < 1e-3


def test_the_recordings_own_scheme_is_found():
    """Cox and Matthews's ETDRK2, with one step a frame and the two-thirds rule on the input of the flux."""
    k = np.arange(33.0)
    z, kept = -0.05 * 0.1 * k**2 - 1e-30, k <= 2 / 3 * 32 - 1
    first, second = 0.1 * np.expm1(z) / z, 0.1 * np.where(k > 0, (np.expm1(z) - z) / z**2, 0.5)

    def flux(u):
        return -0.5j * k * np.fft.rfft(np.fft.irfft(u * kept) ** 2)

    frames = [np.fft.rfft(smooth_field((64,), 0))]
    while len(frames) < 40:
        guess = np.exp(z) * frames[-1] + first * flux(frames[-1])
        frames.append(guess + second * (flux(guess) - flux(frames[-1])))
    model, error = half_forecast(field(np.fft.irfft(frames), TURN / 64, 0.1))
    assert (str(model.integrator), model.system.derivatives.dealias) == ("ETDRK2", 2 / 3)
    assert lgno_keras.explain(model).equations == ["u_t = -1.000 u u_x + 0.05000 u_xx"]
    assert error < 1e-5
