"""An equation's discretisation on the host, in float64 and without a model."""

import numpy as np

from lgno_keras.discretisation.integrator import Integrator
from lgno_keras.stepping.host_stepper import host_stepper
from lgno_keras.symbolic.notation import Notation
from lgno_keras.symbolic.parameters import Parameters
from lgno_keras.symbolic.parser import parse_sum
from lgno_keras.symbolic.system import System


def stepper_of(text, domain, derivatives, integrator=None):
    known = parse_sum(text, Notation.of(domain))
    system = System(domain, known=known, derivatives=derivatives, integrator=integrator or Integrator(), rim_rows=1)
    return host_stepper(system, Parameters())


def advanced(text, u, domain, derivatives, integrator, rim=None):
    stepper = stepper_of(text, domain, derivatives, integrator)

    def signal(name, fraction):
        return rim(fraction * domain.dt)[None, None] if name == "rim" and rim else None

    return stepper.advance(u[None, None], signal, stepper.constants(u.shape))[0, 0]


def matrix_of(text, domain, derivatives):
    """A linear right side on a line, with zeros in the rows and columns of the points that a wall holds."""
    stepper, identity = stepper_of(text, domain, derivatives), np.eye(domain.grid[0])[None]
    return stepper.held(stepper.respond(stepper.held(identity, None)), None)[0].T


def unit_line(steps, centering, stretch=0.0):
    """Points between walls at 0 and 1, and the arguments of a `Domain` on them."""
    even = (np.arange(steps) + 0.5) / steps if centering == "cell" else np.linspace(0, 1, steps + 1)
    x = even + stretch * np.sin(2 * np.pi * even)
    layout = {"spacing": (float(np.diff(x).mean()),), "grid": x.shape, "origin": (float(x[0]),)}
    return x, layout | {"names": ("u",), "centering": centering, "positions": (tuple(x),) if stretch else ()}


def order(error, coarse):
    return np.log2(error(coarse) / error(2 * coarse))
