pipeline: tiny.yaml
search: grid
parameters:
  dissimilarity.cutoff_m: {values: [20, 10]}
  dissimilarity.fusion_decay_per_m: {values: [0.005, 0.1]}
