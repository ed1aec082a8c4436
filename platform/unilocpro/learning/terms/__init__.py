"""Loss terms. A family names some of these modules, each of which has `NEEDS` and `bind`.

`bind` takes a batch's examples, the recipe and a random generator. It returns a `Term`, or None if the batch gives
it nothing to do. Planning reads `NEEDS` in the driver, so TensorFlow is imported only inside `bind`.
"""
