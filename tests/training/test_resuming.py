"""Resuming an interrupted run from its backup."""

import os
import signal
import subprocess
import sys

import keras
import numpy as np
import pytest

import pde_data
from lgno_keras import LGNO, train_adam, train_rollout
from lgno_keras.training import gradient_loop
from lgno_keras.training.gradient_loop import flat_weights
from pde_data import DataError

CLEAN = pde_data.generate("diffusion1d", frames=17)
DATA = CLEAN.replace(u=CLEAN.u + np.random.default_rng(0).normal(0, 0.05, CLEAN.u.shape))
KILLED_IN = 6


def new_model():
    return LGNO.from_data(DATA, hidden=0, degree=0)


def train(folder, callbacks=()):
    model = new_model()
    options = {"steps": 2, "first_steps": 1, "lengthen_every": 8, "plateau": 2, "patience": 5, "learning_rate": 0.3}
    history = train_rollout(model, DATA, **options, batch_size=4, backup_dir=folder, callbacks=callbacks).history
    del history["seconds"]
    return flat_weights(model), history


def interrupt(epoch, logs):
    if epoch == 3:
        raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_run_ends_like_an_uninterrupted_one(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert subprocess.run([sys.executable, __file__, tmp_path], timeout=300).returncode == -signal.SIGKILL
    (tmp_path / ".lgno_backup.0123abcd.partial.npz").write_text("what a kill during a write leaves")
    epochs = []
    weights, history = train(tmp_path, [keras.callbacks.LambdaCallback(on_epoch_begin=lambda n, _: epochs.append(n))])
    whole_weights, whole_history = train(None)
    assert epochs[0] == KILLED_IN
    np.testing.assert_array_equal(weights, whole_weights)
    assert history == whole_history
    rates = history["learning_rate"]
    assert rates[0] > rates[KILLED_IN] > rates[-1] and len(rates) < 100
    assert history["steps"] == [1] * 8 + [2] * (len(rates) - 8)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_only_the_same_run_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(gradient_loop, "BACKUP_SECONDS", 0)
    model, moved, backup = new_model(), new_model(), {"backup_dir": tmp_path, "epochs": 5}
    with pytest.raises(KeyboardInterrupt):
        train_adam(model, DATA, **backup, callbacks=[keras.callbacks.LambdaCallback(on_epoch_begin=interrupt)])
    moved.set_parameters(np.ones(3))
    for other, data, options, difference in [
        (new_model(), CLEAN, {}, "data"),
        (new_model(), DATA, {"seed": 1}, "seed"),
        (LGNO.from_data(DATA, hidden=2), DATA, {}, "model"),
        (moved, DATA, {}, "starting weights"),
    ]:
        with pytest.raises(DataError, match=f"another run, which differs in: {difference}\\."):
            train_adam(other, data, **backup, **options)
    history = train_adam(model, DATA, **backup)
    assert history.epoch == [0, 1, 2, 3, 4]
    assert (np.diff(history.history["loss"]) < 0).all()


def test_a_file_that_is_no_backup_is_refused_and_kept(tmp_path):
    foreign = tmp_path / "lgno_backup.npz"
    foreign.write_text("mine")
    with pytest.raises(DataError, match="not a backup"):
        train_adam(new_model(), DATA, backup_dir=tmp_path)
    with pytest.raises(DataError, match="another backup_dir"):
        train_adam(new_model(), DATA, backup_dir=foreign)
    assert foreign.read_text() == "mine"


class Kill(keras.callbacks.Callback):
    def on_epoch_begin(self, epoch, logs=None):
        self.epoch = epoch

    def on_train_batch_end(self, batch, logs=None):
        if (self.epoch, batch) == (KILLED_IN, 1):
            os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    gradient_loop.BACKUP_SECONDS = 0
    train(sys.argv[1], [Kill()])
