# Sionna's Munich: the square north of the town hall, and the streets and courtyards behind it.
extends: street-canyon
site:
  base_station: {position: [8.5, 21, 40]}
  map: munich
area_m: [-40, 80, 120, 210]
users: {train: 1800, test: 600}
transport: {grid_spacing_m: 3}
methods: [model-based, uniloc, unilocpro]
