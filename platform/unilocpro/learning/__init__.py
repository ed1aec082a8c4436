"""Features, the network, the losses and the methods composed from them."""
