"""Roll out with the grid split over two devices, and compare with one device.

python examples/sharded_rollout.py
"""

import os

os.environ["KERAS_BACKEND"] = "jax"
# Lets a CPU stand in for two accelerators.
os.environ["JAX_NUM_CPU_DEVICES"] = "2"

import numpy as np

import lgno_keras
import pde_data

data = pde_data.generate("ns2d", samples=3, frames=3)
u0 = data.u[:, 0]
models = {
    "periodic": lgno_keras.LGNO.from_data(data, hidden=4),
    "walled": lgno_keras.LGNO.from_data(data.replace(boundary=("dirichlet", "neumann"), centering="node"), hidden=4),
    "etdrk4": lgno_keras.LGNO.from_data(data, hidden=4, integrator="etdrk4"),
}
for name, model in models.items():
    # Random weights keep the example short. A trained model runs in the same way.
    model.set_parameters(np.random.default_rng(0).normal(0, 0.1, model.count_params()))
    whole = model.rollout(u0, steps=5)
    split = model.rollout(u0, steps=5, devices=2)
    change, difference = np.abs(whole[:, -1] - whole[:, 1]).max(), np.abs(split - whole).max()
    print(f"{name}: the field changed by {change:.1e}, and two devices differ from one by {difference:.1e}")
