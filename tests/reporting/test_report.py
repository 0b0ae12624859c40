"""What a report says, and that a browser shows it."""

import base64
import io
import re
import shutil

import numpy as np
import pytest
from measurements import TURN, field, rod, waves, with_noise
from PIL import Image
from reports import report_figures, spreading_spot

import lgno_keras
import pde_data
from lgno_keras import calibrate, explain, from_equation, write_report
from pde_data import DataError

HOSTILE = '<img src="x" onerror="console.error(1)"></script>'


def text_of(model, data, folder, **options):
    write_report(model, data, folder / "report.html", **options)
    return (folder / "report.html").read_text(encoding="utf-8")


def moving_stripe(frames=12, **options):
    """u_t = −u_x: a bright stripe moves from the low to the high side of x, and is brightest at the low side of y."""
    x, t = TURN * np.arange(24) / 24, 0.25 * np.arange(frames)[:, None, None]
    return field(np.exp(np.cos(x[:, None] - 1 - t)) * (2 + np.cos(x - 1)), x[1], 0.25, **options)


@pytest.fixture(scope="module")
def noisy_waves():
    return with_noise(waves(frames=40), 0.05).replace(units={"x": "mm", "t": "s"})


@pytest.fixture(scope="module")
def calibrated(noisy_waves):
    return calibrate("u_t = -v*u_x + D*u_xx", noisy_waves)


@pytest.fixture
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.slow
def test_a_report_tells_its_story_in_order(calibrated, noisy_waves, tmp_path):
    text = text_of(calibrated, noisy_waves, tmp_path, command="lgno calibrate waves.nc")
    story = ["data:image/svg", "mm²/s", "to within its noise", "Residual", "Frames 32 to 39, forecast from frame 31"]
    story += ["before it was fitted to them", "looks like noise", "periodic in x", "lgno calibrate waves.nc"]
    assert re.search(".*".join(map(re.escape, [*story, lgno_keras.__version__])), text, re.DOTALL)
    value, error = re.search(r"<code>D</code></td><td>(.*?)</td><td>± (.*?)</td>", text).groups()
    assert abs(float(value) - 0.1) < 4 * float(error) < 0.02


@pytest.mark.slow
def test_a_wrong_law_leaves_more_than_noise(noisy_waves, tmp_path):
    text = text_of(from_equation("u_t = -0.5*u_x", noisy_waves), noisy_waves, tmp_path)
    assert "is more than white noise" in text
    assert "there is no verdict" in text and "No fit has sealed" in text


def test_the_sealed_forecast_is_by_the_law_that_had_not_seen_it(calibrated, noisy_waves, monkeypatch):
    """With that law's constants set to zero, its forecast stands still."""
    monkeypatch.setitem(calibrated.report["held_out"], "numbers", [0.0, 0.0])
    trace = lgno_keras.plots.plot_check(calibrated, noisy_waves).axes[-1]
    readings, forecast, _ = (line.get_ydata() for line in trace.lines)
    assert np.ptp(forecast) < 1e-6 * np.ptp(readings)


@pytest.mark.slow
def test_a_comparison_has_its_table_in_a_report_and_in_a_notebook(noisy_waves, tmp_path):
    comparison = lgno_keras.compare({HOSTILE: "u_t = -v*u_x + D*u_xx", "drift": "u_t = -v*u_x"}, noisy_waves)
    for text in (text_of(comparison, noisy_waves, tmp_path), comparison._repr_html_()):
        assert "The recording favours &lt;img" in text and HOSTILE not in text
        assert re.search(r"<table.*drift.*u_t = -v\*u_x.*</table>", text, re.DOTALL)


def test_an_explanation_shows_itself_in_a_notebook(calibrated):
    text = explain(calibrated)._repr_html_()
    assert re.search(r"data:image/svg.*<table.*mm²/s.*to within its noise", text, re.DOTALL)
    assert "<style" not in text and "<script" not in text


def test_probes_keep_their_places(tmp_path):
    data, _ = rod(np.array([10.0, 15, 25, 30, 45]), frames=150)
    model, names = calibrate("u_t = D*u_xx", data), [f"x = {x} mm" for x in (10, 15, 25, 30, 45)]
    check = lgno_keras.plots.plot_check(model, data, tmp_path / "check.pdf")
    for figure in (check, lgno_keras.plots.plot_recording(data), lgno_keras.plots.plot_comparison(data, data.u)):
        assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == names
    np.testing.assert_array_equal(check.axes[0].lines[0].get_xydata(), np.c_[data.times, data.u[0, :, 0, 0]])
    assert [axes.get_title() for axes in check.axes[-3:]] == names[1:-1]
    assert (tmp_path / "check.pdf").read_bytes().startswith(b"%PDF")
    (offsets,) = (axes for axes in explain(model).plot().axes if "offsets" in axes.get_title())
    assert (offsets.get_xlabel(), offsets.lines[0].get_xdata().tolist()) == ("x [mm]", [10, 15, 25, 30, 45])


def test_an_unknown_function_is_drawn_with_its_band():
    x, t = TURN * np.arange(32) / 32, 0.1 * np.arange(30)[:, None]
    data = with_noise(field(np.exp(-0.5 * t) * (2 + np.sin(x - t)), x[1], 0.1), 0.02)
    explanation = explain(calibrate("u_t = -u_x - g(u)", data, functions=["g"]))
    (axes,) = (axes for axes in explanation.plot().axes if axes.get_ylabel() == "g(u)")
    u, g = axes.lines[0].get_data()
    np.testing.assert_allclose(g[20:-40], 0.5 * u[20:-40], rtol=0.1)
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.max(g + 2 * explanation.functions["g"].error(u)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diffusion1d_fno4", "burgers2d_lgno4"])
def test_a_network_and_a_source_get_a_report(name, tmp_path):
    data = pde_data.generate(name.partition("_")[0], seed=1).samples(0, 1)
    text = text_of(lgno_keras.zoo.load(name), data.frames(0, min(20, data.num_frames)), tmp_path)
    assert ("It is a FNO" if "fno" in name else "the source that the model identifies") in text
    assert 'alt="Residual"' in text


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1_000_000, 8), (1000, 1024, 1024), (50, 128, 128, 128)], ids=str)
def test_a_report_of_any_size_stays_small(size, tmp_path):
    assert report_figures(spreading_spot(*size), tmp_path / "report.html")[1] < 5
    residual = re.search(r"Its RMS is ([\d.]+),", (tmp_path / "report.html").read_text(encoding="utf-8"))[1]
    assert float(residual) == pytest.approx(0.002, rel=0.25)  # The recording's noise.


def test_a_film_is_binned_as_its_fit_binned_it():
    data = moving_stripe(frames=6)
    coarse = data.replace(u=data.u.reshape(1, 6, 8, 3, 8, 3, 1).mean(axis=(3, 5)), spacing=3 * data.spacing[0])
    model = from_equation("u_t = -u_x", coarse)
    model.report.update(notes=["Binned 3 × 3 pixels into one."], held_out={"blocks": []})
    mesh = lgno_keras.plots.plot_check(model, data).axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array(), coarse.u[0, -1, ..., 0].T)
    assert mesh.get_coordinates()[0, 0, 0] == pytest.approx(-data.spacing[0] / 2)


@pytest.mark.slow
def test_the_fields_of_four_noisy_channels_stay_under_five_megabytes(tmp_path):
    u = np.random.default_rng(0).normal(size=(1, 26, 128, 128, 4))
    data = moving_stripe().replace(u=u, names=list("abcd"))
    text = text_of(from_equation("a_t = -a; b_t = -b; c_t = -c; d_t = -d", data), data, tmp_path)
    assert text.count('class="window"') == 12 and len(text.encode()) < 5e6


def test_mistakes_are_refused_before_anything_is_written(calibrated, noisy_waves, tmp_path):
    for arguments, message in [
        ((calibrated, noisy_waves, tmp_path / "report.pdf"), r"end the name .* in \.html"),
        ((calibrated, noisy_waves, tmp_path / "absent" / "report.html"), "does not exist"),
        ((calibrated, moving_stripe(), tmp_path / "report.html"), "the data are a 2D field"),
        ((calibrated, "waves.nc", tmp_path / "report.html"), r"pde_data\.load"),
        (("law.keras", noisy_waves, tmp_path / "report.html"), "load_model"),
    ]:
        with pytest.raises(DataError, match=message):
            write_report(*arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_chromium_shows_a_film_offline_and_takes_names_as_text(browser, tmp_path):
    data = moving_stripe(units={"x": HOSTILE, "t": HOSTILE, "u": HOSTILE}, notes=[HOSTILE])
    text = text_of(from_equation("u_t = -u_x", data), data, tmp_path, command=HOSTILE)
    tab, requests, errors = browser.new_page(), [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: errors.append(message.text))
    tab.on("pageerror", errors.append)
    tab.goto(address := (tmp_path / "report.html").as_uri())

    for key, frame in (("Home", 0), ("End", 11), ("ArrowLeft", 10)):
        tab.press("#frame", key)
        assert tab.text_content("#moment").startswith(f"t = {0.25 * frame:g} <img")
        # The brightest of the shown pixels lies at x = 1 + t and y = 1.
        shown = np.asarray(Image.open(io.BytesIO(tab.locator(".window").first.screenshot())).convert("L"))[3:-3, 3:-3]
        rows, columns = np.nonzero(shown == shown.max())
        place = TURN * np.array([columns.mean() / shown.shape[1], 1 - rows.mean() / shown.shape[0]]) - TURN / 48
        np.testing.assert_allclose(place, [1 + 0.25 * frame, 1], atol=0.25)

    assert tab.text_content("#origin pre") == HOSTILE
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    tab.set_viewport_size({"width": 360, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    formula = base64.b64decode(re.search(r"svg\+xml;base64,([^\"]+)", text)[1])
    assert b"<path" in formula
