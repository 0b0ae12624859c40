"""What tools/speed.py compares with. Each case runs in the peer's own environment and prints one line of JSON."""

import json
import resource
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

ROUNDS = 15
KS_STEP = 0.25
KS_GRIDS = {1: (512, 100.0, 2000), 2: (128, 60.0, 200)}
"""For each rank: the points on an axis, its length, and the steps to take."""
KS_SCORED_STEPS = 20


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def timed_forecast(forecast: Callable[[], np.ndarray], truth: np.ndarray) -> dict[str, float]:
    """The first call's time, the later ones' median, and the error of the last of the frames `truth`."""
    first = seconds(forecast)
    later = float(np.median([seconds(forecast) for _ in range(ROUNDS)]))
    error = np.linalg.norm(forecast()[len(truth) - 1] - truth[-1]) / np.linalg.norm(truth[-1])
    return {"first": first, "later": later, "error": float(error)}


def _exponax_stepper(rank: int, dt: float) -> Any:
    import exponax

    points, length, _ = KS_GRIDS[rank]
    kind = exponax.stepper.KuramotoSivashinskyConservative if rank == 1 else exponax.stepper.KuramotoSivashinsky
    return kind(rank, length, points, dt, order=4)


def ks_truth(rank: int, file: str) -> dict[str, str]:
    """Write frames of the developed flow, solved in float64 with an eighth of the step."""
    import exponax
    import jax

    jax.config.update("jax_enable_x64", True)
    stepper = exponax.RepeatedStepper(_exponax_stepper(rank, KS_STEP / 8), 8)
    noise = np.random.default_rng(0).normal(size=(1, *(KS_GRIDS[rank][0],) * rank))
    start = exponax.repeat(stepper, 200)(noise - noise.mean())
    np.save(file, np.asarray(exponax.rollout(stepper, KS_SCORED_STEPS, include_init=True)(start))[:, 0])
    return {"version": version("exponax")}


def exponax_ks(rank: int, file: str) -> dict[str, float]:
    import exponax
    import jax

    truth = np.load(file)
    loop = jax.jit(exponax.rollout(_exponax_stepper(rank, KS_STEP), KS_GRIDS[rank][2], include_init=True))
    return timed_forecast(lambda: np.asarray(loop(truth[:1].astype("float32")))[:, 0], truth)


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
