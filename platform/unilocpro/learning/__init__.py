"""Training: methods, their labels and loss terms, the network and the loop."""
