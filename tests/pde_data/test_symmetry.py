from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pde_data import DataError, FieldData, orbit
from pde_data.boundaries import parse_boundary
from pde_data.problems import generate
from pde_data.problems.burgers2d import burgers_source
from pde_data.symmetry import Symmetry, check_symmetry, symmetry_group


@pytest.mark.parametrize(
    ("spec", "rank", "channels", "size"),
    [
        (None, 1, 1, 1),
        ("flip_x", 1, 1, 2),
        ("multiply_i", 3, 2, 4),
        (["multiply_i", "swap_re_im"], 1, 2, 8),
        (["swap_xy", "-x,-y:-u0"], 2, 1, 4),
        (["swap_xy_uv", "flip_x_u"], 2, 2, 8),
        (["swap_xy", "y,z,x:", "flip_x"], 3, 1, 48),
    ],
)
def test_groups_have_their_known_sizes_and_start_with_the_identity(spec, rank, channels, size):
    group = symmetry_group(spec, rank, channels)
    field = np.random.default_rng(0).normal(size=(3,) * rank + (channels,))
    assert len(group) == len({element.apply(field).tobytes() for element in group}) == size
    assert_array_equal(group[0].apply(field), field)


def test_composition_is_one_transformation_after_the_other():
    field = np.random.default_rng(0).normal(size=(2, 3, 4, 5, 3))
    elements = [Symmetry.parse(text, 3, 3) for text in ("y,-z,x:u2,-u0,u1", "-x,z,y:-u1,u0", "swap_xy", "flip_x_u")]
    for second, first in product(elements, repeat=2):
        assert_array_equal(second.after(first).apply(field), second.apply(first.apply(field)))


@pytest.mark.parametrize(
    ("text", "u", "v"),
    [
        ("flip_x", [[3, 4], [1, 2]], [[7, 8], [5, 6]]),
        ("flip_x_u", [[-3, -4], [-1, -2]], [[7, 8], [5, 6]]),
        ("swap_xy", [[1, 3], [2, 4]], [[5, 7], [6, 8]]),
        ("swap_xy_uv", [[5, 7], [6, 8]], [[1, 3], [2, 4]]),
        ("swap_re_im", [[5, 6], [7, 8]], [[1, 2], [3, 4]]),
        ("multiply_i", [[-5, -6], [-7, -8]], [[1, 2], [3, 4]]),
        ("-y,x:", [[2, 4], [1, 3]], [[6, 8], [5, 7]]),
    ],
)
def test_worked_examples(text, u, v):
    field = np.stack([[[1, 2], [3, 4]], [[5, 6], [7, 8]]], axis=-1)
    assert_array_equal(Symmetry.parse(text, 2, 2).apply(field), np.stack([u, v], axis=-1))


def test_conditioning_only_moves():
    flip, array = Symmetry.parse("flip_x_u", 1, 1), np.array([[1, 10], [2, 20]], dtype="float32")
    assert_array_equal(flip.apply(array), np.array([[-2, 20], [-1, 10]], dtype="float32"), strict=True)
    assert_array_equal(flip.apply(array, scalar=True), [[2, 20], [1, 10]])


def test_the_burgers_orbit_obeys_the_burgers_law():
    data = generate("burgers2d", points=16)
    members = orbit(data, ["swap_xy", "-x,-y:-u0"])
    assert len(members) == 4 and members[0] is data
    for member in members:
        assert_allclose(member.source[0, 0, ..., 0], burgers_source(member.u[0, 0, ..., 0], 1 / 8), atol=1e-12)


def test_an_orbit_transforms_forcing_and_conditioning():
    u = np.arange(6.0).reshape(1, 2, 3, 1)
    _, flipped = orbit(FieldData(u, 1.0, 0.1, conditioning=u[:, :1], forcing=u), "flip_x_u")
    assert_array_equal(flipped.forcing[0, ..., 0], [[-2, -1, 0], [-5, -4, -3]])
    assert_array_equal(flipped.conditioning.ravel(), [2, 1, 0])


@pytest.mark.parametrize(
    ("text", "spacing", "boundary", "reason"),
    [
        ("swap_xy", (1, 2), "periodic", "spacing of x is 1 and that of y is 2"),
        ("swap_xy", (1, 1), ["periodic", "neumann"], "only one of the axes x and y is periodic"),
        ("swap_xy", (1, 1), ["dirichlet", "neumann"], "neumann of y to dirichlet of x"),
        ("flip_x", (1,), ("open", "neumann"), "neumann of x to open of x"),
        ("flip_x_u", (1,), {"value": 1}, "does not map the boundary"),
        ("swap_re_im", (1,), {"derivative": [1, 2]}, "does not map the boundary"),
    ],
)
def test_a_grid_that_breaks_a_symmetry_is_refused(text, spacing, boundary, reason):
    with pytest.raises(DataError, match=reason):
        check_symmetry(text, spacing, parse_boundary(boundary, len(spacing)), 2)


@pytest.mark.parametrize(
    ("text", "spacing", "boundary"),
    [
        ("flip_x", (1, 2), ["neumann", ("open", "dirichlet")]),
        ("flip_x", (1,), {"derivative": 3}),
        ("flip_x_u", (1,), ({"value": [1, 2]}, {"value": [-1, 2]})),
        ("swap_xy", (1, 1), ("open", "dirichlet")),
        ("multiply_i", (1,), "dirichlet"),
    ],
)
def test_matching_walls_keep_a_symmetry(text, spacing, boundary):
    rank = len(spacing)
    assert Symmetry.parse(text, rank, 2).broken_by(spacing, parse_boundary(boundary, rank)) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rotate", "Unknown symmetry 'rotate'. Use one of swap_re_im"),
        ("swap_xy", "must reorder x"),
        ("multiply_i", "must reorder u0"),
        ("x,x:", "must reorder x"),
    ],
)
def test_a_symmetry_that_does_not_fit_the_field_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        Symmetry.parse(text, 1, 1)
