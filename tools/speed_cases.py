"""The measurements behind tools/speed.py. Each runs in a process of its own and prints one line of JSON."""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import keras
import numpy as np
from experiments import JOBS
from noisy_recordings import with_noise
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares
from speed_peers import KS_GRIDS, KS_STEP, ROUNDS, peak_megabytes, seconds, timed_forecast

import lgno_keras
import pde_data
from lgno_keras.benchmarks import RECIPES, score
from lgno_keras.benchmarks.published import PUBLISHED
from lgno_keras.benchmarks.splits import training_data

KS_EQUATIONS = {
    "1D, (u²)_x": (1, "u_t = -(u^2/2)_x - u_xx - u_xxxx"),
    "1D, u u_x": (1, "u_t = -u u_x - u_xx - u_xxxx"),
    "2D": (2, "u_t = -u_x^2/2 - u_y^2/2 - u_xx - u_yy - u_xxxx - u_yyyy - mean"),
}


def eager_torch(model: Any) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The same network as plain PyTorch on raw windows: unfold, three linear layers, a sum, a Python loop."""
    import torch

    law, dt = model.law, model.domain.dt
    features = np.kron(np.eye(2), law.architecture.stencil.weights) / law.feature_scales[:, None]
    outputs = np.kron(np.diag(law.response_scales), features)
    (first, first_bias), middle, (last, last_bias) = law.layers
    layers: list[Any] = []
    for kernel, bias in ((features.T @ first, first_bias), middle, (last @ outputs, last_bias @ outputs)):
        linear = torch.nn.Linear(*kernel.shape)
        linear.weight.data, linear.bias.data = torch.tensor(kernel.T).float().contiguous(), torch.tensor(bias).float()
        layers += [linear, torch.nn.SiLU()]
    network = torch.nn.Sequential(*layers[:-1])

    def rollout(u0: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        frames = [torch.from_numpy(u0).permute(0, 3, 1, 2)]
        with torch.no_grad():
            for push in torch.from_numpy(forcing).permute(1, 0, 4, 2, 3):
                u = frames[-1]
                windows = torch.nn.functional.unfold(
                    torch.nn.functional.pad(u, (1, 1, 1, 1), mode="circular"), 3
                ).transpose(1, 2)
                response = (network(windows).unflatten(-1, (2, 18)) * windows[:, :, None]).sum(-1)
                frames.append(u + dt * (response.transpose(1, 2).reshape(u.shape) + push))
        return torch.stack(frames, 1).permute(0, 1, 3, 4, 2).numpy()

    return rollout


def rollout(points: int, steps: int, rounds: int = ROUNDS) -> dict[str, float]:
    """ns per point and step of ns2d_lgno16 and of eager PyTorch, in alternating rounds."""
    model, flow = lgno_keras.zoo.load("ns2d_lgno16"), pde_data.generate("ns2d", frames=steps)
    copies = (points // 32, points // 32, 1)
    u0, forcing = (np.tile(array, copies).astype("float32") for array in (flow.u[:, 0], flow.forcing))
    plain = eager_torch(model)
    contenders = {"ours": lambda: model.rollout(u0, steps, forcing=forcing), "eager": lambda: plain(u0, forcing)}
    first = seconds(contenders["ours"])
    np.testing.assert_allclose(contenders["ours"](), contenders["eager"](), atol=1e-3)
    taken = [{name: seconds(work) for name, work in contenders.items()} for _ in range(rounds)]
    medians = {name: float(np.median([times[name] for times in taken])) for name in contenders}
    return {name: value / steps / points**2 * 1e9 for name, value in medians.items()} | {
        "compile": max(0.0, first - medians["ours"])
    }


def solve_ks(name: str, file: str) -> dict[str, float]:
    """Kuramoto–Sivashinsky from the first of the frames in `file`, by one ETDRK4 step a frame."""
    (rank, equation), truth = KS_EQUATIONS[name], np.load(file)
    points, length, steps = KS_GRIDS[rank]
    data = pde_data.FieldData(truth[None, ..., None], length / points, KS_STEP, "periodic")
    model = lgno_keras.from_equation(equation, data, integrator="etdrk4", substeps=1)
    return timed_forecast(lambda: model.rollout(data.u[:, 0], steps)[0, ..., 0], truth)


def fit_half(recording: str, file: str, noise: float) -> dict[str, Any]:
    """Fit the first half of a 1D recording with noise, and leave that half in `file` for PySINDy."""
    data = pde_data.load(recording, boundary="periodic")
    data = data.frames(0, data.num_frames // 2)
    data = data.replace(u=with_noise(np.asarray(data.u), noise, 0))
    np.savez(file, u=data.u[0, ..., 0], x=data.coordinates[0], t=data.times)
    started = time.process_time()
    model = lgno_keras.fit(data)
    return {"seconds": time.process_time() - started, "terms": lgno_keras.explain(model).terms[f"{data.names[0]}_t"]}


def calibrate_oxygen(folder: str) -> dict[str, Any]:
    job = JOBS["oxygen"]
    data = job.load(Path(folder))
    readings, times, step = np.asarray(data.u[0, ..., 0], dtype=float), data.times, data.spacing[0]

    def rate(_: float, u: np.ndarray, diffusivity: float, most: float, half: float) -> np.ndarray:
        padded = np.concatenate([u[:1], u, 2 * 200 - u[-1:]])
        return diffusivity * np.diff(padded, 2) / step**2 - most * u / (half + u)

    def misfit(logarithms: np.ndarray, solver: dict[str, Any]) -> np.ndarray:
        solved = solve_ivp(rate, times[[0, -1]], readings[0], t_eval=times, args=tuple(np.exp(logarithms)), **solver)
        return (solved.y.T - readings).ravel()

    def by_scipy(**solver: Any) -> list[float]:
        start = np.array([value for value, _ in job.truth.values()]) / 2
        return np.exp(least_squares(misfit, np.log(start), args=(solver,)).x).tolist()

    def by_calibrate() -> list[float]:
        found = lgno_keras.calibrate(str(job.equation), data).report["constants"]
        return [found[name]["value"] for name in job.truth]

    contenders: dict[str, Callable[[], list[float]]] = {"`calibrate`": by_calibrate, "SciPy as it comes": by_scipy}
    contenders |= {f"SciPy by {method}": partial(by_scipy, method=method, rtol=1e-6) for method in ("BDF", "LSODA")}
    rounds = [{name: seconds(work) for name, work in contenders.items()} for _ in range(5)]
    return {
        name: {"constants": work(), "seconds": float(np.median([times[name] for times in rounds]))}
        for name, work in contenders.items()
    }


def matrix_product() -> dict[str, float]:
    """This machine's float32 rate, and the multiply-adds of one point and step."""
    matrix, law = np.ones((2048, 2048), "float32"), lgno_keras.zoo.load("ns2d_lgno16").law
    best = min(seconds(lambda: matrix @ matrix) for _ in range(ROUNDS))
    return {
        "per_ns": 2048**3 / best / 1e9,
        "per_point": sum(kernel.size for kernel, _ in law.layers) + law.layers[-1][1].size,
    }


def time_to_published_error(name: str, budget: float) -> dict[str, Any]:
    """Training time until the 1,000-frame rollout is as good as the paper's. Scoring is off the clock."""
    recipe, target, data = RECIPES[name], PUBLISHED["ns2d_lgno16"][0] or 0.0, training_data("ns2d")
    state: dict[str, Any] = {"seconds": 0.0, "error": np.inf, "reached": False}

    class Watch(keras.callbacks.Callback):
        def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
            spent = time.perf_counter() - state["started"]
            if spent > 1.1 * state["seconds"]:
                error = score(self.model, "ns2d", frames=1000)["error"] or np.inf
                state.update(seconds=spent, error=min(error, state["error"]), reached=error <= target)
                self.model.stop_training = state["reached"] or spent > budget
                state["started"] = time.perf_counter() - spent

    state["started"] = time.perf_counter()
    model = recipe.model.from_data(data, recipe.width, **recipe.options)
    trainer: Any = lgno_keras.train_adam if recipe.trainer == "adam" else lgno_keras.train_gauss_newton
    trainer(
        model, data, callbacks=[Watch()], **{key: value for key, value in recipe.training.items() if key != "budget"}
    )
    return state


def rollout_size(name: str, points: int, steps: int, every: int = 1, stream: bool = False) -> dict[str, float]:
    model = lgno_keras.zoo.load(name)
    domain, before = model.domain, peak_megabytes()
    z = np.full((1, *(points,) * domain.rank, domain.channels + domain.conditioning_channels), 0.1, "float32")
    u0, conditioning = z[..., : domain.channels], z[..., domain.channels :] if domain.conditioning_channels else None

    def work() -> None:
        if not stream:
            model.rollout(u0, steps, conditioning, every=every)
            return
        with tempfile.TemporaryDirectory() as folder:
            start = pde_data.FieldData(u0[:, None], domain.spacing, domain.dt)
            lgno_keras.write_forecast(model, start, Path(folder) / "forecast.nc", steps=steps)

    times = [seconds(work) for _ in range(1 if stream else 3)]
    return {"seconds": min(times), "megabytes": peak_megabytes() - before}


def fit_size(frames: int, points: int, noise: float) -> dict[str, float]:
    """Travelling waves that fade, on a ring that is as long as its points, and for as long as its frames."""
    x, t, generator = np.arange(points) / 16, 0.05 * np.arange(frames)[:, None], np.random.default_rng(0)
    wavenumbers = 2 * np.pi * np.arange(1, points // 32) / (points / 16)
    u = np.zeros((frames, points))
    for k in wavenumbers:
        u += np.exp(-0.02 * k**2 * t) * np.sin(k * (x - t) + generator.uniform(0, 2 * np.pi))
    data = pde_data.FieldData(with_noise(u, noise, 0)[None, ..., None], x[1], 0.05, "periodic")
    before, started = peak_megabytes(), time.perf_counter()
    model = lgno_keras.fit(data)
    assert (model.report["estimator"] == "shooting") == (not noise)
    assert set(lgno_keras.explain(model).terms["u_t"]) == {"u_x", "u_xx"}
    return {"seconds": time.perf_counter() - started, "megabytes": peak_megabytes() - before}


def fit_from_large_file() -> dict[str, float]:
    """Two samples of a sparse 4 GB file in PDEBench's layout."""
    x, t = (np.arange(1024) + 0.5) / 1024, 0.01 * np.arange(201)[:, None]
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder) / "advection.hdf5", "w") as file:
            tensor = file.create_dataset("tensor", (5000, 201, 1024), "float32")
            for sample in range(2):
                tensor[sample] = np.sin(2 * np.pi * (x - 0.4 * t)) + np.cos(2 * np.pi * (3 + sample) * (x - 0.4 * t))
            file["x-coordinate"], file["t-coordinate"] = x, t[:, 0]
        spent = seconds(lambda: lgno_keras.fit(pde_data.load(path, samples="0:2", boundary="periodic")))
    return {"seconds": spent, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pde_data.DataWarning)
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
