import pytest

from pde_data import DataError
from pde_data.boundaries import Side, boundary_from_text, boundary_spec, boundary_text, parse_boundary

NO_FLUX, ZERO, OPEN = Side("derivative"), Side("value"), Side("open")


@pytest.mark.parametrize(
    ("spec", "walls"),
    [
        ("periodic", (None, None, None)),
        ("Neumann", ((NO_FLUX, NO_FLUX),)),
        (("dirichlet", "open"), ((ZERO, OPEN), (ZERO, OPEN))),
        (["dirichlet", "open"], ((ZERO, ZERO), (OPEN, OPEN))),
        (["dirichlet", "open"], ((ZERO, OPEN),)),
        (["periodic", ({"value": [1, 2]}, {"derivative": 0})], (None, (Side("value", (1, 2)), NO_FLUX))),
    ],
)
def test_a_boundary_is_parsed_and_survives_as_text(spec, walls):
    assert parse_boundary(spec, len(walls)) == walls
    assert parse_boundary(boundary_from_text(boundary_text(boundary_spec(walls))), len(walls)) == walls


def test_the_command_lines_form():
    assert boundary_from_text("periodic, value=0.5:neumann") == ["periodic", ({"value": 0.5}, "neumann")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("periodic,open,open", "3 entries, but the grid has 2 axes"),
        ("periodic:open", "periodic on one side only"),
        ("open,open:wall", "'wall' on the high side of axis y"),
        ("open:open:open", "3 sides"),
        ("value=hot", "needs a number"),
        ("value=nan", "finite"),
        ('{"value": [1, 2, 3]}', "3 entries, but the field has 2 channels"),
        ("[open", "not valid JSON"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(DataError, match=message):
        parse_boundary(boundary_from_text(text), rank=2, channels=2)
