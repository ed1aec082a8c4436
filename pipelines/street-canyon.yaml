# The paper's scenario at its full size.
version: 1
site:
  carrier_hz: 10.0e9
  subcarrier_spacing_hz: 120.0e3
  subcarriers: 416
  user_height_m: 1.5
  base_station:
    position: [0, -9, 57]
    antennas: 256
    axis: [1, 0, 0]
    facing: [0, 1, 0]
  map: simple_street_canyon
area_m: [0, 0, 92.4, 60.8]
users: {train: 1800, test: 1800}
methods: [model-based, uniloc, unilocpro-no-time, unilocpro]
