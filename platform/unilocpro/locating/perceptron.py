"""A trained network as plain arrays, so that using a model needs no TensorFlow."""

from dataclasses import dataclass

import numpy as np

from unilocpro.arrays import Floats, Metres


@dataclass(frozen=True)
class Perceptron:
    """Affine layers (kernel, bias) with ReLU between them. Normalisation and scaling are folded in."""

    layers: tuple[tuple[Floats, Floats], ...]

    def __call__(self, features: Floats) -> Metres:
        # Double precision keeps a sample's result from depending on what it is batched with.
        values = features.astype(float)
        for kernel, bias in self.layers[:-1]:
            values = np.maximum(values @ kernel + bias, 0)
        kernel, bias = self.layers[-1]
        return values @ kernel + bias
