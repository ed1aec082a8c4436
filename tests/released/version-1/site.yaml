base_station:
  antennas: 6
  axis:
  - 1
  - 0
  - 0
  facing:
  - 0
  - 1
  - 0
  position:
  - 0
  - 0
  - 12
carrier_hz: 5000000000.0
map: map.geojson
subcarrier_spacing_hz: 600000.0
subcarriers: 24
