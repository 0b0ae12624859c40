"""One optimizer step, compiled. This is the only part of gradient training that differs between backends."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import keras
from keras import ops, tree

from lgno_keras.discretisation import Tensor
from lgno_keras.discretisation.arrays import total

Loss: TypeAlias = Callable[[Any], Tensor]
Step: TypeAlias = Callable[[Any], tuple[Tensor, Tensor]]


def compile_step(loss_of: Loss, model: keras.Model, optimizer: keras.optimizers.Optimizer) -> Step:
    """A function that updates the model from a batch, and returns the loss and the flat weights that gave it.

    All its batches must have the same shapes. If the loss or the gradient is not finite, the loss comes back as NaN
    and no variable changes. The weights' regularisers add to the loss.
    """
    builders = {"tensorflow": _tensorflow_step, "jax": _jax_step, "torch": _torch_step}
    penalised = [weight for weight in model.trainable_variables if weight.regularizer is not None]

    def with_penalties(batch: Any) -> Tensor:
        return total([loss_of(batch), *(weight.regularizer(ops.convert_to_tensor(weight)) for weight in penalised)])

    return builders[keras.backend.backend()](with_penalties, model, optimizer)


def on_device(arrays: Any) -> Any:
    return tree.map_structure(lambda array: ops.convert_to_tensor(array, dtype=array.dtype.name), arrays)


def flattened(tensors: Sequence[Tensor]) -> Tensor:
    return ops.concatenate([ops.reshape(tensor, (-1,)) for tensor in tensors])


def _is_usable(loss: Tensor, gradients: Sequence[Tensor]) -> Tensor:
    # Clipping and Adam both square the gradient, so it is the square that must be finite.
    return ops.isfinite(loss + ops.sum(ops.square(flattened(gradients))))


def _tensorflow_step(loss_of: Loss, model: keras.Model, optimizer: keras.optimizers.Optimizer) -> Step:
    import tensorflow as tf

    variables = model.trainable_variables

    def apply(batch: Any) -> tuple[Tensor, Tensor]:
        before = flattened(variables)
        with tf.GradientTape() as tape:
            loss = loss_of(batch)
        gradients = tape.gradient(loss, [variable.value for variable in variables], unconnected_gradients="zero")
        gradients = [tf.convert_to_tensor(gradient) for gradient in gradients]

        def update() -> Tensor:
            optimizer.apply(gradients, variables)
            return loss

        return tf.cond(_is_usable(loss, gradients), update, lambda: tf.constant(float("nan"), loss.dtype)), before

    compiled = None
    slots: list[Tensor] = []
    held: list[Tensor] = []

    def step(batch: Any) -> tuple[Tensor, Tensor]:
        # Matching arguments to a trace costs more than a small model's step, so the batch goes in through variables.
        nonlocal compiled, slots, held
        leaves = tree.flatten(batch)
        if compiled is None:
            slots, held = [tf.Variable(leaf, trainable=False) for leaf in leaves], leaves
            compiled = tf.function(
                lambda: apply(tree.pack_sequence_as(batch, [slot.value() for slot in slots])),
                jit_compile=True,
                autograph=False,
            ).get_concrete_function()
        for slot, old, new in zip(slots, held, leaves, strict=True):
            if new is not old:
                slot.assign(new, read_value=False)
        held = leaves
        return compiled()

    return step


def _jax_step(loss_of: Loss, model: keras.Model, optimizer: keras.optimizers.Optimizer) -> Step:
    import jax

    trainable, fixed = model.trainable_variables, model.non_trainable_variables
    changing = [*trainable, *optimizer.variables]

    def loss_at(weights: list[Tensor], others: list[Tensor], batch: Any) -> Tensor:
        mapping = list(zip([*trainable, *fixed], [*weights, *others], strict=True))
        with keras.StatelessScope(mapping):
            return loss_of(batch)

    @jax.jit
    def compiled(state: list[Tensor], others: list[Tensor], batch: Any) -> tuple[Tensor, Tensor, list[Tensor]]:
        weights, moments = state[: len(trainable)], state[len(trainable) :]
        loss, gradients = jax.value_and_grad(loss_at)(weights, others, batch)
        usable = _is_usable(loss, gradients)
        moved = tree.flatten(optimizer.stateless_apply(moments, gradients, weights))
        kept = [jax.numpy.where(usable, new, old) for new, old in zip(moved, state, strict=True)]
        return jax.numpy.where(usable, loss, float("nan")), flattened(weights), kept

    def step(batch: Any) -> tuple[Tensor, Tensor]:
        loss, before, state = compiled([v.value for v in changing], [v.value for v in fixed], batch)
        for variable, value in zip(changing, state, strict=True):
            variable.assign(value)
        return loss, before

    return step


def _torch_step(loss_of: Loss, model: keras.Model, optimizer: keras.optimizers.Optimizer) -> Step:
    import torch

    variables = model.trainable_variables

    def step(batch: Any) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            loss = loss_of(batch)
        gradients = torch.autograd.grad(loss, [variable.value for variable in variables], materialize_grads=True)
        with torch.no_grad():
            before = flattened(variables)
            if not _is_usable(loss, gradients):
                return torch.full_like(loss, float("nan")), before
            optimizer.apply(list(gradients), variables)
        return loss.detach(), before

    return step
