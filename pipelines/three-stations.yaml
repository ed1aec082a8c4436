# Three small arrays round the street of `twin`. They share a clock, which the users' is not tied to.
extends: twin
site:
  carrier_hz: 3.5e9
  subcarrier_spacing_hz: 480.0e3
  subcarriers: 160
  clock: shared
  base_station: null
  base_stations:
    - {position: [0, -9, 57], antennas: 16, axis: [1, 0, 0], facing: [0, 1, 0]}
    - {position: [94, 44, 10], antennas: 8, axis: [0, 1, 0], facing: [-1, 0, 0]}
    - {position: [28, 63, 10], antennas: 8, axis: [1, 0, 0], facing: [0, -1, 0]}
channel: {snr_db: 20, clock_offset_ns: 50}
users: {train: 1200, test: 400}
twin: {survey_users: 800, users: 1500}
