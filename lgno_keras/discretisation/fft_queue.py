"""Making the large FFTs of a TensorFlow graph wait for one another.

On a CPU, XLA runs independent operations on the thread pool that each FFT also splits its work over. As many FFTs as
there are threads then wait for that pool for ever. XLA ignores control edges, so the order is one of data.
"""

import sys

from lgno_keras.discretisation import Tensor

# A smaller transform stays on its own thread.
_THREADED_VALUES = 2**13


def after_the_last(x: Tensor) -> Tensor:
    """The input of an FFT, plus a zero that is only known once the graph's last FFT is done."""
    last = getattr(_graph_of(x), "lgno_last_fft", None)
    if last is None:
        return x
    tf = sys.modules["tensorflow"]
    value = tf.reshape(last, [-1])[0]
    return x + tf.cast(tf.where(tf.math.is_finite(value), value, tf.zeros_like(value)) * 0, x.dtype)


def as_the_last(result: Tensor) -> Tensor:
    if (graph := _graph_of(result)) is not None:
        graph.lgno_last_fft = result
    return result


def _graph_of(x: Tensor) -> Tensor:
    """The graph that is being traced, if `x` is large enough to matter."""
    tf = sys.modules.get("tensorflow")
    if tf is None or not isinstance(x, tf.Tensor) or tf.executing_eagerly():
        return None
    size = x.shape.num_elements()
    return tf.compat.v1.get_default_graph() if size is None or size >= _THREADED_VALUES else None
