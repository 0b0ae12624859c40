"""Models of equations with names in them, each with a recording of an analytic solution and its tolerance."""

from functools import cache

import numpy as np
from equation_kinds import TRACER, T, X, bead, cantilever, column, field
from scipy.linalg import expm

import lgno_keras

CELLS = (np.arange(24) + 0.5) / 24
LEVELS = 1.5 + np.cos(np.pi * CELLS)


def on_cells(u, **options):
    return field(u, **{"spacing": 1 / 24, "origin": (1 / 48,), "dt": 0.1, "boundary": "neumann"} | options)


def quotient():
    """u_t = −V u² / (K + u²) keeps u − K / u + V t constant."""
    total = LEVELS - 2 / LEVELS - 0.5 * T
    data = on_cells(total / 2 + np.sqrt(total**2 / 4 + 2))
    return "u_t = -V*u^2/(K + u^2)", data, {"V": 0.5, "K": 2}, 1e-6


def exponent():
    """Barenblatt's solution of u_t = (D u² u_x)_x, inside its fronts."""
    t = 1 + T / 10
    data = on_cells(np.sqrt(4 - (3 * CELLS) ** 2 / (4 * np.sqrt(t))) / t**0.25, spacing=1 / 8, boundary="open")
    return "u_t = (D*u^m*u_x)_x", data, {"D": 0.1, "m": 2}, 1e-4


def function_of_constants():
    data = field(np.exp(-4 * 0.3 * np.exp(-0.5) * T) * np.sin(2 * X), spacing=X[1], dt=0.1)
    return "u_t = D*exp(-E/2)*u_xx", data, {"D": 0.3, "E": 1}, 1e-5


def coordinates():
    x, y, z = np.meshgrid(1 + X[::8], X[::8], X[::8] - 2, indexing="ij")
    u = np.exp(-0.2 * (x * y / 10 + np.sin(z)) * T[..., None, None])
    return "u_t = -k*(x*y/10 + sin(z))*u", field(u, spacing=X[8], origin=(1, 0, -2), dt=0.1), {"k": 0.2}, 1e-5


def clock(**options):
    """From t = 2, so that a clock that starts at zero or stands still is wrong."""
    t = 2 + T
    u = np.exp(-0.05 * (t**2 - 4)) * np.sin(X) + np.sin(2 * t)
    return "u_t = D*t*u_xx + 2*cos(w*t)", field(u, spacing=X[1], times=t[:, 0], **options), {"D": 0.1, "w": 2}, 1e-5


def clock_and_conditioning():
    t, rate = 2 + T, CELLS[None, None, :, None]
    data = on_cells(np.exp(-0.25 * CELLS * (t**2 - 4)), times=t[:, 0], conditioning=rate, conditioning_names=["a"])
    return "u_t = -k*a*t*u", data, {"k": 0.5}, 1e-5


GIVEN = {
    "quotient": quotient,
    "exponent": exponent,
    "function_of_constants": function_of_constants,
    "coordinates": coordinates,
    "clock": clock,
    "clock_and_conditioning": clock_and_conditioning,
    "sphere": lambda: ("u_t = D*lap(u)", bead("node"), {"D": 0.05}, 1e-4),
    "beam": lambda: ("u_tt = -B*u_xxxx - g*u_t", cantilever(), {"B": 0.01, "g": 0.2}, 1e-4),
}
LONG = 0.1 * np.arange(30)[:, None]


def unknown_function():
    """g(u) = 0.3 u²."""
    data = on_cells(LEVELS / (1 + 0.3 * LEVELS * LONG))
    return lgno_keras.calibrate("u_t = -g(u)", data, functions=["g"]), data.frames(0, 8), 1e-3


def unknown_profile():
    """q = cos x."""
    data = field(np.exp(-0.4 * LONG) * np.sin(2 * X) + 10 * (1 - np.exp(-0.1 * LONG)) * np.cos(X), spacing=X[1], dt=0.1)
    return lgno_keras.calibrate("u_t = D*u_xx + q", data, profiles=["q"]), data.frames(0, 8), 1e-3


FITTED = {"unknown_function": unknown_function, "unknown_profile": unknown_profile}
NAMED_LAWS = [*GIVEN, *FITTED]


@cache
def _made(kind):
    if kind in FITTED:
        return FITTED[kind]()
    text, data, parameters, tolerance = GIVEN[kind]()
    return lgno_keras.from_equation(text, data, parameters=parameters), data, tolerance


def named_law(kind):
    """A model that no other test shares."""
    model, data, tolerance = _made(kind)
    return model.adapted(), data, tolerance


def signals_of(model, data):
    """What a rollout from the first frame takes beside that frame."""
    given = {} if data.conditioning is None else {"conditioning": data.conditioning[:, 0]}
    given |= {"rim": data.u} if model.domain.has_open_side else {}
    return given | ({"velocity": -0.1 * data.u[:, 0]} if model.domain.order == 2 else {})


@cache
def hidden_field():
    """f diffuses and binds as b, and only their sum is seen. Gives the model, both fields, and the readings."""
    fields = np.zeros((len(LONG), len(X), 2))
    for k in (0, 1, 2):
        rates = np.array([[-0.5 * k**2 - 1, 1], [1, -1]])
        fields += np.cos(k * X)[:, None] * (expm(rates * LONG[..., None]) @ [1.0, 1.0])[:, None]
    readings = field(fields.sum(axis=-1), spacing=X[1], dt=0.1)
    model = lgno_keras.calibrate("f_t = D*f_xx - f + b; b_t = f - b", readings, observed="f + b")
    return model, fields[None], readings


@cache
def unbounded_side():
    return lgno_keras.from_equation(TRACER, column()), column()
