"""The LOINN baseline."""

import keras

from lgno_keras.models.mlpconv import MLPConv


@keras.saving.register_keras_serializable("lgno_keras")
class LOINN(MLPConv):
    """The local solution operator of the paper's comparison: `MLPConv` with a third hidden layer."""

    depth = 3
