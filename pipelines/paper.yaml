# Every table and figure of the paper's experiments. The values under `paper` are those that it reports.
extends: street-canyon
survey: false
# The detours are no part of the paper's method, and would hide what its parts are worth.
transport: {detours: false}
methods:
  - model-based
  - unilocpro-no-time
  - unilocpro-conservative-no-time
  - uniloc-no-time
  - uniloc-conservative-no-time
  - unilocpro
  - unilocpro-conservative
  - uniloc
  - uniloc-conservative
  - chart-affine
  - chart-affine-ot
  - fingerprinting-2m
  - fingerprinting-1m
  - fingerprinting-0.5m
  - uniloc-published
  - unilocpro-published
  - fingerprinting-0.5m-published
studies:
  localization:
    title: Positioning error (m)
    scores: [los_mae_m, nlos_mae_m, all_mae_m, los_rmse_m, nlos_rmse_m, all_rmse_m, los_p95_m, nlos_p95_m, all_p95_m]
    cases:
      - {method: model-based, paper: [0.34, 13.79, 9.81, 0.61, 17.78, 14.92, 1.11, 32.41, 31.21]}
      - {method: unilocpro-no-time, paper: [0.34, 7.21, 5.18, 0.61, 9.48, 7.96, 1.11, 18.03, 15.99]}
      - {method: unilocpro-conservative-no-time, paper: [0.52, 7.83, 5.67, 1.60, 10.09, 8.51, 1.94, 20.78, 18.77]}
      - {method: uniloc-no-time, paper: [0.34, 7.67, 5.50, 0.61, 9.87, 8.29, 1.11, 18.47, 17.05]}
      - {method: uniloc-conservative-no-time, paper: [0.51, 8.49, 6.13, 1.58, 11.05, 9.31, 1.94, 22.32, 19.41]}
      - {method: unilocpro, paper: [0.34, 5.77, 4.17, 0.61, 7.42, 6.24, 1.11, 14.24, 12.44]}
      - {method: unilocpro-conservative, paper: [0.49, 6.87, 4.98, 1.39, 8.91, 7.52, 1.94, 18.94, 16.46]}
      - {method: uniloc, paper: [0.34, 6.37, 4.59, 0.61, 7.98, 6.71, 1.11, 14.39, 13.36]}
      - {method: uniloc-conservative, paper: [0.42, 6.97, 5.03, 1.02, 8.70, 7.32, 1.64, 16.26, 14.71]}
      - {method: chart-affine, paper: [12.68, 14.16, 13.71, 14.37, 16.02, 15.54, 25.67, 26.29, 25.91]}
      - {method: chart-affine-ot, paper: [15.09, 17.02, 16.45, 18.87, 19.97, 19.65, 37.15, 33.99, 34.94]}
      - {method: fingerprinting-2m, paper: [4.69, 6.06, 5.65, 6.02, 7.87, 7.36, 11.66, 14.81, 13.71]}
      - {method: fingerprinting-1m, paper: [3.89, 5.43, 4.98, 4.84, 7.42, 6.75, 8.56, 14.78, 12.81]}
      - {method: fingerprinting-0.5m, paper: [3.95, 4.48, 4.46, 4.85, 6.61, 6.13, 9.16, 12.07, 11.02]}
      - {method: uniloc-published, paper: [0.34, 6.37, 4.59, 0.61, 7.98, 6.71, 1.11, 14.39, 13.36]}
      - {method: unilocpro-published, paper: [0.34, 5.77, 4.17, 0.61, 7.42, 6.24, 1.11, 14.24, 12.44]}
      - {method: fingerprinting-0.5m-published, paper: [3.95, 4.48, 4.46, 4.85, 6.61, 6.13, 9.16, 12.07, 11.02]}

  charting:
    title: Channel charts by dissimilarity
    scores: [continuity, trustworthiness, stress]
    figure: estimates
    # At this reach the pairs are drawn as the paper's loss weighs them.
    set: &papers-pairwise-loss {loss: {pairwise_weight: 1, triplet_weight: 1, pairwise_reach_m: 1000}}
    # Each geodesic has the k that gave it the least stress on a development seed.
    cases:
      - {label: G-CIRA, method: chart-no-time, set: {dissimilarity: {metric: geodesic-cira, neighbours: 40}}, paper: [0.824, 0.827, 0.712]}
      - {label: G-Fro, method: chart-no-time, set: {dissimilarity.metric: geodesic-frobenius}, paper: [0.770, 0.773, 0.540]}
      - {label: G-Corr, method: chart-no-time, set: {dissimilarity: {metric: geodesic-correlation, neighbours: 40}}, paper: [0.852, 0.816, 0.478]}
      - {label: G-ADP, method: chart-no-time, set: {dissimilarity: {metric: geodesic-adp, neighbours: 35}}, paper: [0.836, 0.768, 0.432]}
      - {label: G-GOSPA, method: chart-no-time, set: {dissimilarity.metric: geodesic-gospa}, paper: [0.950, 0.960, 0.273]}
      - {label: Wasserstein, method: chart-no-time, set: {dissimilarity.metric: wasserstein}, paper: [0.971, 0.971, 0.262]}
      - {label: fused, method: chart-no-time, set: {dissimilarity.metric: fused}, paper: [0.980, 0.980, 0.206]}
      - {label: time, method: chart-no-time, set: {dissimilarity.metric: time}, paper: [0.763, 0.709, 0.593]}
      - label: triplets alone
        method: chart
        set: &triplets-alone {dissimilarity.metric: time, loss.pairwise_weight: 0, training.warm_up_steps: 0}
        paper: [0.907, 0.749, 0.536]
      - {label: G-ADP with time, method: chart-no-time, set: {dissimilarity: {metric: geodesic-adp-time, neighbours: 35}}, paper: [0.915, 0.924, 0.306]}
      - {label: G-Fro + triplets, method: chart, set: {dissimilarity.metric: geodesic-frobenius}, paper: [0.928, 0.831, 0.467]}
      - {label: G-Corr + triplets, method: chart, set: {dissimilarity: {metric: geodesic-correlation, neighbours: 40}}, paper: [0.933, 0.866, 0.461]}
      - {label: G-ADP + triplets, method: chart, set: {dissimilarity: {metric: geodesic-adp, neighbours: 35}}, paper: [0.962, 0.913, 0.314]}
      - {label: G-GOSPA + triplets, method: chart, set: {dissimilarity.metric: geodesic-gospa}, paper: [0.986, 0.983, 0.241]}
      - {label: Wasserstein + triplets, method: chart, set: {dissimilarity.metric: wasserstein}, paper: [0.981, 0.974, 0.226]}
      - {label: fused + triplets, method: chart, set: {dissimilarity.metric: fused}, paper: [0.988, 0.986, 0.180]}

  dissimilarity:
    title: Dissimilarity against distance
    scores: [continuity, trustworthiness, stress]
    figure: dissimilarity
    set: *papers-pairwise-loss
    cases:
      - {label: GOSPA (ζ = 200), method: chart-no-time, set: {dissimilarity: {metric: gospa, cutoff_m: 200}}}
      - {label: G-GOSPA (ζ = 20), method: chart-no-time, set: {dissimilarity.metric: geodesic-gospa}}
      - {label: Wasserstein, method: chart-no-time, set: {dissimilarity.metric: wasserstein}}
      - {label: fused, method: chart-no-time}
      - {label: fused + its own triplets, method: chart-no-time, set: {loss.dissimilarity_triplet_weight: 1}}

  identification:
    title: UNILocPro against the accuracy of the LoS flag
    scores: [all_mae_m, nlos_mae_m, los_mae_m]
    vary: identification.accuracy
    values: [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    cases:
      - label: flag
        method: unilocpro
        set: {identification.rule: flag}
        paper: [10.40, 12.44, 5.55, 9.65, 12.19, 3.60, 7.92, 10.47, 1.85, 6.41, 8.57, 1.26, 5.34, 7.26, 0.75, 4.17, 5.77, 0.34]
      - label: flag and map
        method: unilocpro
        paper: [6.40, 7.72, 3.27, 5.89, 7.31, 2.50, 5.25, 6.67, 1.87, 4.85, 6.35, 1.28, 4.54, 6.13, 0.76, 4.17, 5.77, 0.34]
      - label: conservative
        method: unilocpro-conservative
        paper: [4.98, 6.87, 0.49, 4.98, 6.87, 0.49, 4.98, 6.87, 0.49, 4.98, 6.87, 0.49, 4.98, 6.87, 0.49, 4.98, 6.87, 0.49]
      - {label: switch, method: unilocpro, set: {identification.rule: switch}}
      - {label: learned, method: unilocpro, set: {identification.rule: learned}}

  speed:
    title: Error against the spread of the speed (μ = 10 m/s)
    scores: [all_mae_m, all_rmse_m]
    vary: users.speed_spread_m_per_s
    values: [0, 2, 5, 8, 10]
    cases:
      - {method: uniloc, paper: [4.59, 6.71, 4.84, 7.20, 4.90, 7.26, 5.10, 7.63, 5.27, 7.89]}
      - {method: unilocpro, paper: [4.17, 6.24, 4.39, 6.60, 4.46, 6.77, 4.58, 6.95, 4.90, 7.35]}

  speed-charts:
    title: Charts from triplets alone against the spread of the speed
    scores: [continuity, trustworthiness, stress]
    vary: users.speed_spread_m_per_s
    values: [0, 5, 10]
    set: *papers-pairwise-loss
    cases:
      - label: triplets alone
        method: chart
        set: *triplets-alone
        paper: [0.907, 0.749, 0.536, 0.856, 0.720, 0.544, 0.733, 0.664, 0.594]

  training-time:
    title: Error during training
    scores: [all_mae_m, training_s]
    figure: training-time
    set: {training.checkpoint_every: 20}
    cases: [{method: uniloc}, {method: unilocpro}]

  departures:
    title: UNILocPro with one of our departures undone
    scores: [nlos_mae_m, all_mae_m, training_s]
    cases:
      - {label: our recipe, method: unilocpro}
      - {label: angle-delay features, method: unilocpro, set: {features: {kind: angle-delay, dropout: 0}}}
      - {label: five hidden layers, method: unilocpro, set: {training.layers: [1024, 512, 256, 128, 64]}}
      - {label: all pairs at a fixed scale, method: unilocpro, set: {loss.pairwise_reach_m: null}}
      - {label: ϑ = 0.03, method: unilocpro, set: {dissimilarity.fusion_decay_per_m: 0.03}}
      - {label: squared errors, method: unilocpro, set: {loss.squared_errors: true}}
      - {label: 0.5 m grid, method: unilocpro, set: {transport.grid_spacing_m: 0.5}}
      - {label: gradient through Sinkhorn, method: unilocpro, set: {transport: {differentiate_iterations: true}}}
      - {label: no speed loss, method: unilocpro, set: {loss.speed_weight: 0}}
      - {label: weights of 1, method: unilocpro, set: {loss: {pairwise_weight: 1, triplet_weight: 1, los_weight: 1, transport_weight: 1, speed_weight: 1}}}
      - {label: all undone, method: unilocpro-published}
