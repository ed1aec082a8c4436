extends: street-canyon
site: {subcarriers: 104, subcarrier_spacing_hz: 480e3, base_station: {antennas: 64}}
users: {train: 300, test: 100, validation: 100}
tracing: {rays: 20000}
training: {steps: 100, warm_up_steps: 40, checkpoint_every: 20}
resources: {cpus: 2}
methods: [model-based, uniloc-conservative-no-time, unilocpro]
