# A first sweep, a few minutes long.
version: 1
pipeline: quickstart
set: {users.validation: 300}
search: grid
parameters:
  dissimilarity.cutoff_m: {values: [10, 20]}
  loss.pairwise_weight: {values: [1, 6]}
