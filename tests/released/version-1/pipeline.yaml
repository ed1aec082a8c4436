version: 1
seed: 0
site:
  version: 1
  carrier_hz: 5000000000.0
  subcarrier_spacing_hz: 600000.0
  subcarriers: 24
  user_height_m: 1.5
  base_station:
    position: [0.0, 0.0, 12.0]
    antennas: 6
    axis: [1.0, 0.0, 0.0]
    second_axis: null
    facing: [0.0, 1.0, 0.0]
    spacing_wavelengths: 0.5
  map: map.geojson
  map_units: metres
  origin_lon_lat: null
  default_building_height_m: 15.0
area_m: null
density: null
data: {format: null, key: null, axes: null, antennas: null, conjugate: false, fft_order: false,
  delay_offset_s: 0.0, relative_delays: false, table: null, file: dataset}
methods: [model-based, unilocpro]
studies: null
users: {train: 1800, test: 1800, validation: 600, placement: random, grid_spacing_m: 1.0,
  speed_m_per_s: 10.0, speed_spread_m_per_s: 0.0, crowding: 1.0}
tracing: {depth: 3, rays: 100000, diffraction: true, refraction: false}
channel: {snr_db: null, clock_offset_ns: 0.0}
map_error: {wall_m: 0.0, height_m: 0.0, missing_buildings: 0}
twin: {wall_m: 0.5, height_m: 1.0, corrections: 1, survey_users: 1500, users: 3000,
  label_weight: 100.0}
estimation: {max_paths: 20, dynamic_range_db: 60.0, first_arrival_range_db: 45.0}
identification: {rule: flag-and-map, accuracy: 1.0, switch_below: 0.76}
dissimilarity: {metric: fused, cutoff_m: 20.0, neighbours: 12, path_decay_per_m: 0.1,
  fusion_decay_per_m: 0.005, fusion_threshold_m: 10.0}
features:
  kind: path-set
  scales_m: [10.0, 30.0]
  waves_per_scale: 16
  dropout: 0.1
loss: {charting_weight: 1.0, pairwise_weight: 4.0, triplet_weight: 5.0, dissimilarity_triplet_weight: 0.0,
  los_weight: 2.0, transport_weight: 3.0, speed_weight: 15.0, pairwise_reach_m: 10.0,
  squared_errors: false, triplet_margin_m: 0.1, triplet_near_m: 10.0, triplet_far_m: 50.0}
transport: {grid_spacing_m: 5.0, sharpness_per_m: 0.6666666666666666, iterations: 4,
  differentiate_iterations: false}
training:
  layers: [16]
  steps: 30
  warm_up_steps: 30
  learning_rate: 0.005
  weight_decay: null
  max_samples: 4000
  checkpoint_every: 100
resources: {cpus: null, train_workers: 1, cpus_per_worker: 1, gpu: false}
storage: null
tracking: {uri: null, experiment: unilocpro}
