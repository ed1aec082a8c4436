# People who walk among houses on a slope, heard by one panel at its foot. The map and the terrain are simulated.
site:
  carrier_hz: 3.6e9
  subcarrier_spacing_hz: 480.0e3
  subcarriers: 192
  map: hillside.geojson
  terrain: hillside.asc
  base_station: {position: [-10, 12, 426], antennas: [8, 4], axis: [0, 1, 0], second_axis: [0, 0, 1], facing: [1, 0, 0]}
area_m: [10, -20, 112, 48]
identification: {rule: learned}
users: {train: 1000, test: 300, placement: walks, walk_samples: 100}
training: {steps: 200}
twin: {users: 1000}
methods: [model-based, map-based, unilocpro-twin]
