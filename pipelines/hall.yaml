# People who walk in a workshop, heard by four panels in 40 MHz of Wi-Fi. The floor plan is simulated.
site:
  carrier_hz: 5.19e9
  subcarrier_spacing_hz: 625.0e3
  subcarriers: 64
  clock: shared
  map: hall.geojson
  base_stations:
    - {position: [0.1, 3, 2.6], antennas: [4, 2], axis: [0, 1, 0], second_axis: [0, 0, 1], facing: [1, 0, 0]}
    - {position: [9, 0.1, 2.6], antennas: [4, 2], axis: [1, 0, 0], second_axis: [0, 0, 1], facing: [0, 1, 0]}
    - {position: [17.9, 5, 2.6], antennas: [4, 2], axis: [0, 1, 0], second_axis: [0, 0, 1], facing: [-1, 0, 0]}
    - {position: [8, 10.9, 2.6], antennas: [4, 2], axis: [1, 0, 0], second_axis: [0, 0, 1], facing: [0, -1, 0]}
channel: {snr_db: 20, clock_offset_ns: 50}
identification: {rule: learned}
users:
  train: 1000
  test: 300
  placement: walks
  walk_samples: 100
  walk_interval_s: 0.3
  speed_m_per_s: 1.2
  speed_spread_m_per_s: 0.2
training: {steps: 200}
twin: {users: 1000}
methods: [model-based, unilocpro, unilocpro-twin]
