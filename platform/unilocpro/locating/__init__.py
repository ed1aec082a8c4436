"""Using a model: features, the stored network, LoS, the radius and the checks. No TensorFlow."""
