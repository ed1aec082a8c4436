# The tables of docs/results.md, on seeds that played no part in choosing the settings.
extends: street-canyon
seed: 102
methods: [model-based]
studies:
  street-canyon:
    title: street-canyon
    vary: seed
    values: &seeds [102, 103, 104]
    scores: &scores [los_mae_m, nlos_mae_m, all_mae_m, los_accuracy, radius_coverage]
    cases:
      - {method: model-based}
      - {method: uniloc}
      - {method: unilocpro-no-time}
      - {method: unilocpro}
      - {method: fingerprinting-0.5m}
  twin:
    title: twin and munich-twin
    vary: seed
    values: *seeds
    scores: *scores
    cases:
      - {label: twin, method: unilocpro-twin, extends: twin}
      - {label: twin at 0 dB, method: unilocpro-twin, extends: twin, set: {channel.snr_db: 0}}
      - {label: munich-twin, method: unilocpro-twin, extends: munich-twin}
      - {label: munich by geometry, method: model-based, extends: munich-twin}
