# The settings that the paper chooses by hand, and its loss weights.
version: 1
pipeline: street-canyon
method: unilocpro
search: random
trials: 16
parameters:
  dissimilarity.path_decay_per_m: {low: 0.01, high: 0.5, log: true}     # κ
  dissimilarity.cutoff_m: {values: [5, 10, 20, 40]}                     # ζ
  dissimilarity.fusion_decay_per_m: {low: 0.001, high: 0.1, log: true}  # ϑ
  dissimilarity.fusion_threshold_m: {low: 2.0, high: 40.0}              # d_thre
  loss.charting_weight: {low: 0.5, high: 2.0, log: true}
  loss.pairwise_weight: {low: 0.3, high: 30.0, log: true}
  loss.triplet_weight: {low: 0.1, high: 10.0, log: true}
  loss.dissimilarity_triplet_weight: {values: [0, 0.3, 1]}
  loss.los_weight: {low: 0.1, high: 10.0, log: true}
  loss.transport_weight: {low: 0.3, high: 10.0, log: true}
  loss.speed_weight: {low: 0.1, high: 20.0, log: true}
