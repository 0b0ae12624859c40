"""One time step as an ONNX graph. This module needs the TensorFlow backend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import onnx
import tensorflow as tf
import tf2onnx
from keras import ops

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import from_planar, to_planar
from lgno_keras.models import FieldOperator
from lgno_keras.serving.dft_matrices import ffts_as_matrices
from lgno_keras.serving.endpoints import next_state, shape_of, state_names, step_names, with_clock_channel
from lgno_keras.stepping.rollout import planar_signal
from pde_data import DataError

OPSET = 17

Outputs = Callable[[dict[str, Tensor]], dict[str, Tensor]]


def write_step(model: FieldOperator, file: str, remainder: bool = False) -> None:
    domain = model.domain
    if domain.task == "evolution":
        names, outputs = step_names(domain, domain.forced, remainder), _time_step(model)
    else:
        names = [name for name in step_names(domain, forced=False, remainder=False) if name != "rim"]
        outputs = _source(model)
    inputs = [tf.TensorSpec(shape_of(name, domain, domain.grid), model.compute_dtype, name) for name in names]

    def traced(*values: Tensor) -> dict[str, Tensor]:
        with ffts_as_matrices():
            if domain.mask is None:
                return outputs(dict(zip(names, values, strict=True)))
            # The converter turns other choices into products, through which NaN outside the mask would leak.
            zeroed = (tf.where(tf.math.is_nan(value), tf.zeros_like(value), value) for value in values)
            made = outputs(dict(zip(names, zeroed, strict=True)))
            fields = {name: value for name, value in made.items() if name != "remainder_next"}
            return made | {name: tf.where(tf.math.is_nan(values[0]), values[0], u) for name, u in fields.items()}

    converted, _ = tf2onnx.convert.from_function(tf.function(traced, autograph=False), inputs, opset=OPSET)
    _declare_shapes(converted.graph)
    try:
        onnx.checker.check_model(converted)
    except onnx.checker.ValidationError as error:
        cause = str(error).partition("\n")[0]
        raise DataError(f"ONNX cannot hold this {type(model).__name__} ({cause}). Export a SavedModel.") from None
    Path(file).write_bytes(converted.SerializeToString())


def _declare_shapes(graph: onnx.GraphProto) -> None:
    """Name the batch axis, and give the outputs the field's shape, which the converter loses."""
    for value in graph.input:
        value.type.tensor_type.shape.dim[0].dim_param = "batch"
    for value in graph.output:
        value.type.CopyFrom(graph.input[-1 if value.name == "remainder_next" else 0].type)


def _time_step(model: FieldOperator) -> Outputs:
    stepper = replace(model.stepper(), fresh_tables=True)
    tables = stepper.constants(model.domain.grid)

    def outputs(given: dict[str, Tensor]) -> dict[str, Tensor]:
        # A tensor made outside the trace would become an input of the file.
        constants = {name: tf.constant(table, model.compute_dtype) for name, table in tables.items()}
        u, *_ = state = [given.pop(name) for name in state_names(model.domain)]
        remainder = [to_planar(ops, given.pop("remainder"))] if "remainder" in given else []
        given = with_clock_channel(model.domain, given, u)
        frames = {name: tf.stack([u, value] if name == "rim" else [value], axis=1) for name, value in given.items()}
        drive = constants | {name: planar_signal(ops, signal) for name, signal in frames.items()}
        start = tf.concat([to_planar(ops, part) for part in state], axis=0), *remainder
        moved = stepper.step_state(start, tf.constant(0), drive)
        return next_state(model.domain, *(from_planar(ops, part) for part in moved))

    return outputs


def _source(model: FieldOperator) -> Outputs:
    def outputs(given: dict[str, Tensor]) -> dict[str, Tensor]:
        inputs = with_clock_channel(model.domain, given, given["u"])
        return {"source": model(tf.concat(list(inputs.values()), axis=-1))}

    return outputs
