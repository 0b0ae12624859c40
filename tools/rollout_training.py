"""Measure what rollout training gains over one-step training on a noisy recording.

Both models see one noisy trajectory of 1D diffusion and nothing else. They are scored on clean, unseen trajectories.
"""

from __future__ import annotations

import argparse
import time

import numpy as np

import lgno_keras
import pde_data

TEST_TRAJECTORIES = 6
TEST_SEEDS_FROM = 1000


def noisy_recording(noise: float, seed: int) -> pde_data.FieldData:
    """One trajectory, with Gaussian noise of `noise` times its RMS on every value."""
    clean = pde_data.generate("diffusion1d", seed=seed)
    size = noise * np.sqrt(np.mean(clean.u**2))
    return clean.replace(u=clean.u + np.random.default_rng(seed).normal(0, size, clean.u.shape))


def measure(noise: float, seed: int) -> tuple[float, float]:
    """The held-out rollout error after one-step training, and after rollout training on top of it."""
    train = noisy_recording(noise, seed)
    test = pde_data.generate("diffusion1d", seed=TEST_SEEDS_FROM + seed, samples=TEST_TRAJECTORIES)
    model = lgno_keras.LGNO.from_data(train, hidden=4, seed=seed)
    lgno_keras.train_adam(model, train, learning_rate=1e-2, epochs=2000)
    one_step = held_out_error(model, test)
    lgno_keras.train_rollout(model, train, steps=16)
    return one_step, held_out_error(model, test)


def held_out_error(model: lgno_keras.FieldOperator, test: pde_data.FieldData) -> float:
    try:
        return lgno_keras.evaluate(model, test).relative_l2
    except lgno_keras.RolloutError:
        return float("inf")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", type=float, default=0.03, help="the noise's RMS over the field's")
    parser.add_argument("--seeds", type=int, default=3, help="how many recordings to try")
    arguments = parser.parse_args()
    print("| Seed | One-step training | Then rollout training | Seconds |\n|---|---|---|---|")
    for seed in range(arguments.seeds):
        started = time.perf_counter()
        before, after = measure(arguments.noise, seed)
        print(f"| {seed} | {before:.3g} | {after:.3g} | {time.perf_counter() - started:.0f} |", flush=True)


if __name__ == "__main__":
    main()
