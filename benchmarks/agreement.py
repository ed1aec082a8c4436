"""When two computations count as giving the same answer."""

import numpy as np

from unilocpro.arrays import Floats

LOSS_TOLERANCE, LEAST_COSINE = 0.01, 0.99


def compare_steps(
    loss: float, gradient: Floats, their_loss: float, their_gradient: Floats
) -> tuple[bool, str]:
    """Whether two training steps agree, and the figures that say so."""
    gap = abs(their_loss / loss - 1)
    ours, theirs = np.linalg.norm(gradient), np.linalg.norm(their_gradient)
    cosine = np.vdot(gradient, their_gradient) / ours / theirs
    agrees = gap < LOSS_TOLERANCE and cosine > LEAST_COSINE and abs(theirs / ours - 1) < 0.05
    return bool(agrees), f"loss within {gap:.2%}, gradients' cosine {cosine:.4f}"
