import numpy as np
import pytest
from PIL import Image

from pde_data import DataError, FieldData, plots

pytestmark = pytest.mark.filterwarnings("error")

NAME = r"$\no{such} formula$"


def recording(rank, frames=4, **settings):
    u = np.random.default_rng(0).normal(size=(2, frames, *(9, 8, 7)[:rank], 1))
    u[0, 0].flat[0] = np.nan
    return FieldData(u, 0.5, 0.1, names=[NAME], units={"x": "m"}, **settings)


def images(figure):
    return [panel for panel in figure.axes if panel.get_xlabel() and panel.collections]


@pytest.mark.parametrize(
    ("rank", "axes"),
    [(1, {("t", "x [m]")}), (2, {("x [m]", "y")}), (3, {("x [m]", "y"), ("x [m]", "z"), ("y", "z")})],
)
def test_a_recording_has_labelled_panels_on_one_scale(tmp_path, rank, axes):
    figure = plots.plot_recording(recording(rank), tmp_path / "picture.png")
    assert {(panel.get_xlabel(), panel.get_ylabel()) for panel in images(figure)} == axes
    assert len({panel.collections[0].get_clim() for panel in images(figure)}) == 1
    assert NAME in [panel.get_ylabel() for panel in figure.axes]
    assert figure.canvas.manager is None
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_comparison_shows_truth_forecast_and_their_difference(rank):
    data = recording(rank)
    figure = plots.plot_comparison(data, 3 * data.u)
    truth, forecast, error = (panel.collections[0] for panel in images(figure)[:3])
    assert truth.get_clim() == forecast.get_clim()
    np.testing.assert_allclose(forecast.get_array(), 3 * truth.get_array())
    np.testing.assert_allclose(error.get_array(), 2 * truth.get_array())


def test_the_horizontal_axis_is_x():
    data = recording(2)
    drawn = images(plots.plot_recording(data))[-1].collections[0].get_array()
    np.testing.assert_array_equal(drawn, data.u[0, -1, ..., 0].T)


def test_the_error_curve_is_the_relative_l2_error():
    data = recording(1)
    forecast, frozen = plots.plot_error_against_time(data, 1.25 * data.u).axes[0].lines
    np.testing.assert_allclose(forecast.get_xydata(), np.c_[data.times, np.full(4, 0.25)])
    assert frozen.get_ydata()[0] == 0


def test_a_source_is_what_a_static_prediction_is_compared_with(tmp_path):
    data = recording(1, frames=1, source=np.ones((2, 1, 9, 1)))
    figure = plots.plot_comparison(data, 1.5 * data.source, tmp_path / "picture.svg", title=NAME)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), 1)
    np.testing.assert_allclose(figure.axes[-1].lines[0].get_ydata(), 0.5)


@pytest.mark.parametrize("factor", [1, 1e200, np.inf, np.nan])
def test_exact_and_diverged_forecasts_that_end_early_are_drawn(tmp_path, factor):
    data = recording(1)
    figure = plots.plot_comparison(data, factor * data.u[0, :3], tmp_path / "picture.png")
    assert images(figure)[1].collections[0].get_array().shape == (9, 3)


@pytest.mark.parametrize(("rank", "compared"), [(1, True), (2, True), (3, False)])
def test_a_gif_has_one_picture_per_frame(tmp_path, rank, compared):
    data, path = recording(rank), tmp_path / "film.gif"
    plots.plot_comparison(data, 2 * data.u, path) if compared else plots.plot_recording(data, path)
    with Image.open(path) as film:
        assert (film.format, film.n_frames) == ("GIF", 4)


def test_mistakes(tmp_path):
    data = recording(1)
    with pytest.raises(DataError, match=r"\(2, 4, 9, 1\).*\(2, 4, 8, 1\)"):
        plots.plot_comparison(data, data.u[:, :, 1:])
    with pytest.raises(DataError, match=r"\.png"):
        plots.plot_recording(data, tmp_path / "picture.doc")
    with pytest.raises(DataError, match=r"\.gif"):
        plots.animate(data, path=tmp_path / "film.mp4")
    assert not list(tmp_path.iterdir())
