"""The pretrained checkpoints."""

from lgno_keras.models import FieldOperator
from lgno_keras.models.loading import load_model
from lgno_zoo import manifest, path

__all__ = ["load", "manifest", "path"]


def load(name: str) -> FieldOperator:
    """The checkpoint of that name, such as "ns2d_lgno16". `manifest()` lists them."""
    return load_model(path(name))
