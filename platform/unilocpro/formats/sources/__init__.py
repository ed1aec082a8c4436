"""One reader for each layout of CSI. `csi_source.FORMATS` lists them."""
