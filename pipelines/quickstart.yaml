# The street canyon with fewer users and a shorter training.
extends: street-canyon
users: {train: 600, test: 200}
training: {steps: 200}
methods: [model-based, uniloc, unilocpro]
