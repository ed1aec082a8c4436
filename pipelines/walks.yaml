# People who walk unevenly, heard by a small and imperfect radio, with a rough map.
extends: twin
site: {subcarrier_spacing_hz: 480.0e3, subcarriers: 128, base_station: {antennas: 32}}
users: {train: 2400, test: 1600, placement: walks, speed_m_per_s: 1.3, speed_spread_m_per_s: 0.3}
channel:
  snr_db: 25
  noise_floor: fixed
  radio: {guard_subcarriers: 6, dc_subcarriers: 3, dead_antennas: 1, gain_error_db: 1, phase_error_deg: 10, droop_db: 3}
methods: [model-based, unilocpro, unilocpro-twin]
