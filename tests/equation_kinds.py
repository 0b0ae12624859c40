"""One known equation for each discretisation, with a recording of its analytic solution."""

from dataclasses import replace

import numpy as np
from recordings import burgers
from scipy.optimize import brentq

import lgno_keras
from lgno_keras.discretisation.derivatives import Derivatives
from lgno_keras.stepping.probing import probed, surveyed_inputs
from lgno_keras.symbolic.parameters import OFFSETS, Block
from lgno_keras.symbolic.system import Profile
from lgno_keras.symbolic.terms import ONE
from pde_data import FieldData

TURN = 2 * np.pi
X, T = TURN * np.arange(32) / 32, 0.1 * np.arange(8)[:, None]


def field(u, **options):
    return FieldData(np.asarray(u)[None, ..., None], **options)


def wave():
    return field(np.exp(-0.1 * T) * np.cos(np.sqrt(4 - 0.01) * T) * np.sin(2 * X), spacing=X[1], dt=0.1)


def heat_transfer():
    """u_n = −3 (u − 0.2) on the right, and no flux on the left."""
    x, k = (np.arange(40) + 0.5) / 40, brentq(lambda k: k * np.tan(k) - 3, 0.1, 1.5)
    u = 0.2 + np.exp(-0.05 * k**2 * T) * np.cos(k * x)
    return field(u, spacing=1 / 40, dt=0.1, boundary=("neumann", {"transfer": 3, "ambient": 0.2}))


def uneven():
    x = np.linspace(0.1, 1, 30) ** 1.5
    return field(np.exp(-0.2 * T) * np.sin(2 * x), positions=(x,), dt=0.1, boundary="open")


def half_masked():
    """The mask's edge is a wall without flux halfway along."""
    x, inside = (np.arange(40) + 0.5) / 20, np.arange(40) < 20
    u = np.where(inside, np.exp(-0.05 * np.pi**2 * T) * np.cos(np.pi * x), np.nan)
    return field(u, spacing=0.05, dt=0.1, boundary="neumann", mask=inside)


def vortices():
    """A flow of one wavenumber does not carry itself, so it only decays."""
    x, y = np.meshgrid(X[::2], X[::2], indexing="ij")
    return field(np.exp(-0.5 * T[..., None]) * (np.sin(2 * x + y) + np.cos(x - 2 * y)), spacing=X[2], dt=0.1)


def bead(centering="cell"):
    """The slowest mode of u_t = 0.05 Δu in a sphere whose surface is held at 1."""
    r = (np.arange(20) + 0.5) / 20 if centering == "cell" else np.linspace(0, 1, 21)
    u, boundary = 1 - np.exp(-0.05 * np.pi**2 * T) * np.sinc(r), ("neumann", {"value": 1})
    return field(u, spacing=0.05, dt=0.1, boundary=boundary, centering=centering, geometry="spherical")


def cantilever(centering="cell", frames=8):
    """The first two modes of u_tt = −0.01 u_xxxx − 0.2 u_t, which start with the velocity −0.1 u."""
    x = (np.arange(40) + 0.5) / 40 if centering == "cell" else np.linspace(0, 1, 40)
    t, u = 0.1 * np.arange(frames)[:, None], 0.0
    for k in (1.875104068712, 4.694091132974):
        share = (np.cosh(k) + np.cos(k)) / (np.sinh(k) + np.sin(k))
        shape = np.cosh(k * x) - np.cos(k * x) - share * (np.sinh(k * x) - np.sin(k * x))
        u = u + shape * np.exp(-0.1 * t) * np.cos(np.sqrt(0.01 * k**4 - 0.01) * t) / k
    return field(u, spacing=x[1] - x[0], dt=0.1, boundary=("clamped", "free"), centering=centering)


TRACER = "u_t = -0.5*u_x + 0.4*u_xx"


def column(probes=(10, 20, 30, 40)):
    """A pulse that is released at x = 0, before it reaches the first probe and until it has left the last."""
    x, t = np.array(probes, dtype=float), 2.0 * np.arange(1, 80)[:, None]
    u = np.exp(-((x - 0.5 * t) ** 2) / (1.6 * t)) / np.sqrt(t)
    return field(u, positions=(x,), dt=2.0, boundary=("open", "unbounded"))


KINDS = {
    "fourier": (lambda: burgers().frames(0, 8), "u_t = -u*u_x + 0.1*u_xx", {}, 1e-5),
    "stencil": (
        lambda: burgers().frames(0, 8),
        "u_t = -(u^2/2)_x + u_xx/10",
        {"derivatives": Derivatives(accuracy=8), "integrator": "rk4"},
        1e-5,
    ),
    "dealiased": (
        lambda: burgers().frames(0, 8),
        "u_t = -u u_x + 0.1 Δu - mean",
        {"derivatives": Derivatives("fourier", dealias=2 / 3), "integrator": "etdrk2"},
        1e-4,
    ),
    "flux": (
        lambda: burgers().frames(0, 8),
        "u_t = -(u^2/2)_x + 0.1 u_xx",
        {"derivatives": Derivatives("flux", 4)},
        1e-3,
    ),
    "wave": (wave, "u_tt = u_xx - 0.2 u_t", {}, 1e-5),
    "transfer": (heat_transfer, "u_t = 0.05 u_xx", {"integrator": "rkc"}, 1e-4),
    "uneven": (uneven, "u_t = 0.05 u_xx", {}, 1e-3),
    "mask": (half_masked, "u_t = 0.05 u_xx", {}, 1e-3),
    "vorticity": (vortices, "u_t = 0.1 Δu + (Δ⁻¹u)_y u_x - (Δ⁻¹u)_x u_y", {}, 1e-5),
}


def sensed():
    """u_t = 0.1 u_xx + a steady source, read by sensors that each have an offset."""
    source, offsets = np.cos(X), 0.05 * (-1.0) ** np.arange(32)
    u = np.exp(-0.4 * T) * np.sin(2 * X) + 10 * (1 - np.exp(-0.1 * T)) * source + offsets
    data = field(u, spacing=X[1], dt=0.1)
    plain = lgno_keras.from_equation("u_t = 0.1 u_xx", data)
    numbers = plain.numbers.with_blocks({"s": Block.fixed(source), OFFSETS: Block.fixed(offsets[None])})
    system = probed(replace(plain.system, profiles=(Profile("s", ONE),)), numbers, surveyed_inputs(data, plain.domain))
    return lgno_keras.LGNO.from_system(system, numbers), data, 1e-5


def solved(kind, **more):
    """A model of one of `ALL_KINDS`, the recording that it solves, and its tolerance."""
    if kind == "sensed":
        return sensed()
    make, text, options, tolerance = KINDS[kind]
    data = make()
    return lgno_keras.from_equation(text, data, **options | more), data, tolerance


def start_of(model, data):
    """What a rollout from the first frame takes beside that frame."""
    rim = {"rim": data.u} if model.domain.has_open_side else {}
    return rim | ({"velocity": -0.1 * data.u[:, 0]} if model.domain.order == 2 else {})


def error_inside(made, truth):
    return np.sqrt(np.sum((made - truth) ** 2, where=~np.isnan(truth)) / np.nansum(truth**2))


ALL_KINDS = [*KINDS, "sensed"]
