"""The paper's multi-layer perceptron, in Keras."""

from collections.abc import Sequence

import keras
import numpy as np

from unilocpro.arrays import Floats, Metres
from unilocpro.locating.perceptron import Perceptron


def build_network(
    features: Floats, labels: Metres, widths: Sequence[int], seed: int, *, shared: bool
) -> keras.Model:
    """Dense, ReLU and batch normalisation for each of `widths`, then two linear outputs in metres.

    Args:
        features, labels: Set the fixed scaling of the input and of the output.
        shared: Several workers divide each batch, and must normalise by the whole of it.
    """
    layers = [keras.Input(features.shape[1:]), keras.layers.Rescaling(1.0, (-features.mean(axis=0)).tolist())]
    for depth, width in enumerate(widths):
        start = keras.initializers.GlorotUniform(seed + depth)
        layers.append(keras.layers.Dense(width, "relu", kernel_initializer=start))
        layers.append(keras.layers.BatchNormalization(momentum=0.8, synchronized=shared))
    layers.append(keras.layers.Dense(2, kernel_initializer=keras.initializers.RandomNormal(0, 0.01, seed)))
    layers.append(
        keras.layers.Rescaling(max(float(labels.std(axis=0).mean()), 1.0), labels.mean(axis=0).tolist())
    )
    return keras.Sequential(layers)


def scale_setting_variables(network: keras.Model) -> list[keras.Variable]:
    """All but the hidden layers' kernels, whose scale batch normalisation undoes. Decay would shrink the chart."""
    *hidden, output_kernel, output_bias = network.trainable_variables
    return [*(variable for variable in hidden if variable.ndim == 1), output_kernel, output_bias]


def to_perceptron(network: keras.Model) -> Perceptron:
    """The same function as `network` at inference."""
    folded = []
    scale, shift = np.ones(1), np.array(network.layers[0].offset)
    for layer in network.layers[1:-1]:
        weights = [weight.astype(float) for weight in layer.get_weights()]
        if isinstance(layer, keras.layers.Dense):
            kernel, bias = weights
            folded.append((scale[:, None] * kernel, shift @ kernel + bias))
        else:
            gamma, beta, mean, variance = weights
            scale = gamma / np.sqrt(variance + layer.epsilon)
            shift = beta - mean * scale
    output = network.layers[-1]
    kernel, bias = folded.pop()
    folded.append((kernel * output.scale, bias * output.scale + output.offset))
    return Perceptron(tuple((kernel.astype(np.float32), bias.astype(np.float32)) for kernel, bias in folded))
