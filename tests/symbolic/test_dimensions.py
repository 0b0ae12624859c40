"""The units of an equation's unknowns, against those worked out on paper."""

import pytest

from lgno_keras.discretisation.domain import Domain
from lgno_keras.inference.declaration import Declaration
from lgno_keras.symbolic.dimensions import balances, unit_text

UNITS = {"u": "mM", "x": "mm", "t": "s", "T": "K"}


def units_of(text, units=UNITS, values=(), geometry="cartesian", **names):
    sensors = Domain(
        (1.0,), ("u",), 1.0, "neumann", conditioning_names=("T", "t"), units=units, grid=(8,), geometry=geometry
    )
    system = Declaration.of(text, **names).on(sensors, 0.0).system
    found = balances(system.fixed, system.unknowns, dict(values))
    return {name: unit_text(balance, system.domain) for name, balance in found.items()}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("u_t = D*u_xx - V*u/(K + u)", {}, {"D": "mm²/s", "V": "mM/s", "K": "mM"}),
        ("u_t = -v*u_x + r*u*(1 - u/C)", {}, {"v": "mm/s", "r": "1/s", "C": "mM"}),
        ("u_t = r*u*(1 - u)", {}, {"r": "1/s"}),
        ("u_tt = -B*u_xxxx - g*u_t", {}, {"B": "mm⁴/s²", "g": "1/s"}),
        ("u_t = D*exp(-E*(1/T - 1/298))*u_xx", {}, {"D": "mm²/s", "E": "K"}),
        ("u_t = (D*u^m*u_x)_x", {"values": {"m": 2.5}}, {"D": "mm²/(mM^2.5 s)", "m": ""}),
        ("u_t = A*sin(k*x - w*t)", {}, {"A": "mM/s", "k": "1/mm", "w": "1/s"}),
        ("u_t = D*lap(u)", {"geometry": "spherical"}, {"D": "mm²/s"}),
        ("u_t = (g(u)*u_x)_x + q*T", {"functions": ["g"], "profiles": ["q"]}, {"g": "mm²/s", "q": "mM/(K s)"}),
        ("u_t = a*b*u_xx - k*u", {}, {"a": "", "b": "", "k": "1/s"}),
        ("u_t = D*u_xx", {"units": {"t": "s"}}, {"D": "[x]²/s"}),
        ("u_t = D*u_xx", {"units": {}}, {"D": ""}),
        ("u_t = -k*u^2", {"units": {"u": "mol/L", "t": "h"}}, {"k": "1/((mol/L) h)"}),
    ],
)
def test_each_unknown_has_its_unit(text, options, expected):
    assert units_of(text, **options) == expected
