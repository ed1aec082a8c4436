# A Blender export of the USC campus, from github.com/abman23/pmnet-sionna-rt. Name your copy:
#   unilocpro run docs/examples/usc-campus.yaml --set site.map=path/to/USC.xml
extends: street-canyon
site:
  base_station: {position: [10, -20, 45]}
  map: USC.xml
area_m: [-45, 0, 100, 100]
users: {train: 1800, test: 600}
transport: {grid_spacing_m: 3}
methods: [model-based, uniloc, unilocpro]
