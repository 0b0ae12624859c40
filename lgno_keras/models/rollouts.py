"""Choosing how a model's forecast runs: whole, in tiles, or on several devices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import keras

from lgno_keras.models.reach import obstacle_to_crops
from lgno_keras.stepping import backend, bands
from lgno_keras.stepping.compensation import State
from lgno_keras.stepping.rollout import Rollout
from lgno_keras.stepping.stepper import Stepper
from lgno_keras.stepping.tiles import TiledRollout
from pde_data import DataError


def on_one_device(model: keras.Model, stepper: Stepper) -> Rollout:
    compiler = partial(backend.compile_function, variables=model.variables)
    if not backend.on_cpu():
        return Rollout(stepper, model.compute_dtype, compiler)

    def in_bands(loop: Callable[..., State]) -> Callable[..., State]:
        return compiler(bands.allowing_bands(bands.BAND_POINTS)(loop))

    # JAX runs one call at a time, and PyTorch needs large operations.
    threads_pay = model.takes_bands and keras.backend.backend() == "tensorflow"
    if not threads_pay or obstacle_to_crops(model, trajectories=True):
        return Rollout(stepper, model.compute_dtype, in_bands)
    return TiledRollout(stepper, model.compute_dtype, in_bands, model.reach * model.integrator.evaluations)


def on_devices(model: keras.Model, devices: int) -> Rollout:
    if not (model.is_local or model.holds_equation):
        raise DataError(f"{type(model).__name__} needs the whole grid at once and cannot split it. Use devices=1.")
    from lgno_keras.stepping.slabs import slab_rollout

    stepper = model.stepper()
    if None not in model.field_shape[1:]:  # Its tables and profiles are those of the whole grid.
        stepper = replace(stepper, spectral=None)
    reach = model.reach if model.is_local else None
    return slab_rollout(stepper, reach, model.compute_dtype, model.variables, devices)
