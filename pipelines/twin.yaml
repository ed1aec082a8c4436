# The street canyon with no LoS flag, known only by a map whose walls and heights are wrong.
extends: street-canyon
map_error: {wall_m: 0.5, height_m: 1.0}
identification: {rule: learned}
methods: [model-based, unilocpro, unilocpro-twin]
