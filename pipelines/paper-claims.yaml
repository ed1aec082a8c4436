# The paper's own recipe and its six claims, on three seeds.
extends: street-canyon
seed: 102
survey: false
transport: {detours: false}
methods: [model-based, unilocpro]
studies:
  reproduction:
    title: The paper's own recipe
    vary: seed
    values: &seeds [102, 103, 104]
    scores: [all_mae_m]
    cases:
      - {method: unilocpro-published, paper: [4.17, 4.17, 4.17]}
      - {method: uniloc-published, paper: [4.59, 4.59, 4.59]}
      - {method: chart-affine, paper: [13.71, 13.71, 13.71]}

  # The studies of the published recipe below take half the steps, which halves their time.
  uniloc-departures:
    title: uniloc-published with one departure
    vary: seed
    values: *seeds
    set:
      features: {kind: angle-delay, dropout: 0}
      loss: {squared_errors: true, triplet_weight: 1, speed_weight: 0}
      transport.grid_spacing_m: 0.5
      training: {layers: [1024, 512, 256, 128, 64], steps: 200}
    cases:
      - {label: triplet weight 1000, method: uniloc, set: {loss.triplet_weight: 1000}}
      - {label: speed loss, method: uniloc, set: {loss.speed_weight: 2000}}

  open-choices:
    title: unilocpro-published with one open choice changed
    scores: [nlos_mae_m, all_mae_m]
    set: &short {training.steps: 200}
    cases:
      - {label: as chosen, method: unilocpro-published}
      - {label: random start, method: unilocpro-published, set: {training.warm_up_steps: 0}}
      - {label: phases in radians, method: unilocpro-published, set: {features.phase_weight: 1}}
      - {label: all directions, method: unilocpro-published, set: {features.directions: 1800}}
      - {label: κ = 0.01, method: unilocpro-published, set: {dissimilarity.path_decay_per_m: 0.01}}
      - {label: k = 20, method: unilocpro-published, set: {dissimilarity.neighbours: 20}}
      - {label: learning rate 0.001, method: unilocpro-published, set: {training.learning_rate: 0.001}}
      - {label: 10 Sinkhorn iterations, method: unilocpro-published, set: {transport.iterations: 10}}

  claims-published:
    title: The claims on localization, with the paper's recipe
    vary: seed
    values: *seeds
    scores: &scores [all_mae_m, training_s]
    set: *short
    cases:
      - {label: UNILocPro, method: unilocpro-published}
      - {label: UNILocPro without timestamps, method: unilocpro-no-time-published}
      - {label: UNILocPro with uneven speed, method: unilocpro-published, set: &uneven {users.speed_spread_m_per_s: 10}}
      - {label: useless flag, method: unilocpro-published, set: &flag {identification: {rule: flag, accuracy: 0.5}}}
      - {label: useless flag and map, method: unilocpro-published, set: &map {identification.accuracy: 0.5}}
      - {label: conservative, method: unilocpro-conservative-published}
      - {label: UNILoc, method: uniloc-published}
      - {label: UNILoc without timestamps, method: uniloc-no-time-published}

  claims-ours:
    title: The claims on localization, with our recipe
    vary: seed
    values: *seeds
    scores: *scores
    cases:
      - {label: UNILocPro, method: unilocpro}
      - {label: UNILocPro without timestamps, method: unilocpro-no-time}
      - {label: UNILocPro with uneven speed, method: unilocpro, set: *uneven}
      - {label: useless flag, method: unilocpro, set: *flag}
      - {label: useless flag and map, method: unilocpro, set: *map}
      - {label: conservative, method: unilocpro-conservative}
      - {label: UNILoc, method: uniloc}
      - {label: UNILoc without timestamps, method: uniloc-no-time}

  fusion:
    title: The claim on fusion, with both recipes
    vary: seed
    values: *seeds
    scores: [stress, trustworthiness]
    set: *short
    cases:
      - {label: "published, G-GOSPA", method: chart-no-time-published, set: &gospa {dissimilarity.metric: geodesic-gospa}}
      - {label: "published, Wasserstein", method: chart-no-time-published, set: &wasserstein {dissimilarity.metric: wasserstein}}
      - {label: "published, fused", method: chart-no-time-published}
      - {label: "ours, G-GOSPA", method: chart-no-time, set: *gospa}
      - {label: "ours, Wasserstein", method: chart-no-time, set: *wasserstein}
      - {label: "ours, fused", method: chart-no-time}
