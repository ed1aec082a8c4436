# What the paper leaves open, searched on its own recipe.
version: 1
pipeline: street-canyon
set: {users.test: 600}
method: unilocpro-published
search: random
trials: 10
parameters:
  dissimilarity.path_decay_per_m: {values: [0.03, 0.1, 0.3]}  # κ
  dissimilarity.neighbours: {values: [8, 12, 20]}             # k
  features.phase_weight: {values: [0, 0.16, 0.5]}
  features.directions: {values: [256, 512]}
  training.warm_up_steps: {values: [20, 60]}
  training.steps: {values: [100, 200]}
  training.learning_rate: {values: [0.002, 0.005, 0.015]}
  transport.iterations: {values: [2, 4, 10]}
