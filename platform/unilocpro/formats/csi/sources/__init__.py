"""One reader for each layout of CSI. `opening.FORMATS` lists them."""
