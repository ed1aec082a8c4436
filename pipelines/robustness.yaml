# Where each method breaks. Each study changes one thing about `twin`, at half its size.
extends: twin
users: {train: 900, test: 400}
twin: {survey_users: 800, users: 1200}
training: {steps: 200}
methods: [model-based, uniloc, unilocpro, unilocpro-twin, fingerprinting]
studies:
  noise:
    title: Error against SNR
    vary: channel.snr_db
    values: [null, 0, -20]
    cases: &every-method
      - {method: model-based}
      - {method: uniloc}
      - {method: unilocpro}
      - {method: unilocpro-twin}
      - {method: fingerprinting}
  radio:
    title: Error on a real radio, and with a fixed noise floor
    scores: [los_mae_m, all_mae_m]
    set:
      site: {subcarriers: 128, subcarrier_spacing_hz: 480e3, base_station.antennas: 32}
      channel: {snr_db: 25}
    cases:
      - {label: "ideal radio, model-based", method: model-based}
      - {label: "ideal radio, unilocpro", method: unilocpro}
      - {label: "ideal radio, unilocpro-twin", method: unilocpro-twin}
      - label: fixed noise floor, model-based
        method: model-based
        set: &floor {channel.noise_floor: fixed}
      - {label: "fixed noise floor, unilocpro", method: unilocpro, set: *floor}
      - {label: "fixed noise floor, unilocpro-twin", method: unilocpro-twin, set: *floor}
      - label: real radio, model-based
        method: model-based
        set: &real
          channel:
            noise_floor: fixed
            radio:
              guard_subcarriers: 6
              dc_subcarriers: 1
              dead_antennas: 2
              gain_error_db: 1.5
              phase_error_deg: 12
              delay_error_ns: 0.5
              ripple_db: 0.8
              droop_db: 4
              near_field: true
      - {label: "real radio, unilocpro", method: unilocpro, set: *real}
      - {label: "real radio, unilocpro-twin", method: unilocpro-twin, set: *real}
  walls:
    title: Error against the map's wall error
    vary: map_error.wall_m
    values: [0, 0.5, 3]
    cases: *every-method
  heights:
    title: Error against the map's height error
    vary: map_error.height_m
    values: [0, 1, 6]
    cases: *every-method
  missing-building:
    title: Error with a building missing from the map
    vary: map_error.missing_buildings
    values: [0, 1]
    cases: *every-method
  clock:
    title: Error against clock offset
    vary: channel.clock_offset_ns
    values: [0, 3, 30]
    cases: *every-method
  unknown-clock:
    title: Error with clock offsets of 30 ns that the site declares, for one station and for three
    scores: [all_mae_m, radius_coverage]
    set: {channel.clock_offset_ns: 30, site.clock: shared}
    cases:
      - {label: "one station, unilocpro-twin", method: unilocpro-twin}
      - label: three on a shared clock, model-based
        method: model-based
        set: &three
          site.base_station: null
          site.base_stations:
            - {position: [0, -9, 57], antennas: 16, axis: [1, 0, 0], facing: [0, 1, 0]}
            - {position: [94, 44, 10], antennas: 8, axis: [0, 1, 0], facing: [-1, 0, 0]}
            - {position: [28, 63, 10], antennas: 8, axis: [1, 0, 0], facing: [0, -1, 0]}
      - {label: "three on a shared clock, unilocpro", method: unilocpro, set: *three}
      - {label: "three on a shared clock, unilocpro-twin", method: unilocpro-twin, set: *three}
      - label: three on independent clocks, model-based
        method: model-based
        set: &independent {<<: *three, site.clock: independent}
      - {label: "three on independent clocks, unilocpro", method: unilocpro, set: *independent}
      - {label: "three on independent clocks, unilocpro-twin", method: unilocpro-twin, set: *independent}
  antennas:
    title: Error against the number of antennas
    vary: site.base_station.antennas
    values: [16, 64, 256]
    cases: *every-method
  prior:
    title: Error when users crowd toward one end
    vary: users.crowding
    values: [1, 4, 20]
    cases: *every-method
  twin-parts:
    title: What each part of the twin gives
    scores: [nlos_mae_m, all_mae_m, radius_coverage]
    cases:
      - {label: whole, method: unilocpro-twin}
      - {label: without correcting the map, method: unilocpro-twin, set: {twin.corrections: 0}}
      - label: without UNILocPro's losses
        method: unilocpro-twin
        set: &no-losses {loss: {charting_weight: 0, los_weight: 0, transport_weight: 0, speed_weight: 0}}
      - {label: one building missing, method: unilocpro-twin, set: {map_error.missing_buildings: 1}}
      - label: one missing and without the losses
        method: unilocpro-twin
        set: {<<: *no-losses, map_error.missing_buildings: 1}
