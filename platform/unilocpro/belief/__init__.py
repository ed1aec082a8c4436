"""Where each sample may be: evidence over places, its laws of errors, and walks."""
