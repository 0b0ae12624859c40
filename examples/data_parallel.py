"""Train in two processes with `keras.distribution`, and compare with one process.

    python examples/data_parallel.py

Every process runs the same `train`. Keras gives each its share of every batch and averages the gradients.
"""

import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ["KERAS_BACKEND"] = "jax"
# One CPU device for each process. Remove these two lines on machines with accelerators.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUM_CPU_DEVICES"] = "1"

import jax
import keras
import numpy as np

import lgno_keras
import pde_data

PROCESSES = 2


def train() -> lgno_keras.LGNO:
    keras.utils.set_random_seed(0)  # JAX insists that all processes create the same variables
    data = pde_data.generate("diffusion1d", frames=33)
    model = lgno_keras.LGNO.from_data(data, hidden=4)
    model.compile(keras.optimizers.Adam(1e-2), "mse")
    # The seed gives every process the same batches, and whole batches divide evenly.
    batches = pde_data.windowed(data, batch_size=8, seed=0, drop_remainder=True)
    model.fit(batches, epochs=5, shuffle=False, verbose=0)
    return model


def work(address: str, process: int, output: str) -> None:
    # Unlike keras.distribution.initialize, this can listen on one interface and skip the search for a cluster.
    jax.distributed.initialize(
        address,
        PROCESSES,
        process,
        coordinator_bind_address=address,
        cluster_detection_method="deactivate",
        initialization_timeout=120,
        shutdown_timeout_seconds=60,
    )
    keras.distribution.set_distribution(keras.distribution.DataParallel())
    model = train()
    model.save(output)  # in every process: one that saves alone hangs
    if process == 0:
        print(f"trained on {jax.device_count()} devices in {jax.process_count()} processes")


def free_address() -> str:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{listener.getsockname()[1]}"


def main() -> None:
    address = free_address()
    with tempfile.TemporaryDirectory() as folder:
        output = str(Path(folder) / "model.keras")
        workers = [subprocess.Popen([sys.executable, __file__, address, str(n), output]) for n in range(PROCESSES)]
        try:
            if any(worker.wait() for worker in workers):
                sys.exit("A worker failed.")
        finally:
            for worker in workers:
                worker.kill()
        together = keras.models.load_model(output, compile=False)
    difference = np.abs(together.law.parameters - train().law.parameters).max()
    print(f"largest difference from the weights of one process: {difference:.1e}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        work(sys.argv[1], int(sys.argv[2]), sys.argv[3])
    else:
        main()
