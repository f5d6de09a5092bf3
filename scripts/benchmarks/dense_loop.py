"""The baseline: Algorithm 1 as a compiled loop over every training path, on one thread."""

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@numba.njit
def dense_path(
    data: Array,
    start: tuple[float, ...],
    bandwidth: float,
    substeps: int,
    memory: int,
    gaussian: bool,
) -> Array:
    """One Brownian-reference path on [0, 1], with no use of sparsity.

    Shape: ``data`` is ``[paths, steps + 1, channels]``; the result is ``[steps + 1, channels]``.
    """
    # A tuple's length is known to the compiler, which then unrolls the loops over channels.
    (count, length, _), channels = data.shape, len(start)
    interval = 1.0 / (length - 1)
    substep = interval / substeps
    path = np.empty((length, channels))
    path[0] = start
    kernels = np.ones((count, length))
    regularised_bridge = np.empty(count)
    pull = np.empty(channels)
    for step in range(length - 1):
        x = path[step].copy()
        targets = data[:, step + 1].copy()
        for i in range(count):
            gap = jump = 0.0
            for c in range(channels):
                gap += ((data[i, step, c] - x[c]) / bandwidth) ** 2
                jump += (targets[i, c] - x[c]) ** 2
            kernels[i, step] = np.exp(-gap / 2) if gaussian else max(1 - gap, 0.0) ** 2
            regularised_bridge[i] = np.exp(jump / (2 * interval))
            for lag in range(max(1, step + 1 - memory), step + 1):
                regularised_bridge[i] *= kernels[i, lag]
        for k in range(substeps):
            left = interval - k * substep
            mass, sharpness = 0.0, -0.5 / left
            pull[:] = 0.0
            for i in range(count):
                gap = 0.0
                for c in range(channels):
                    gap += (targets[i, c] - x[c]) ** 2
                weight = regularised_bridge[i] * np.exp(gap * sharpness)
                mass += weight
                for c in range(channels):
                    pull[c] += weight * (targets[i, c] - x[c])
            for c in range(channels):
                if mass > 0:
                    x[c] += pull[c] / (mass * left) * substep
                x[c] += np.sqrt(substep) * np.random.standard_normal()
        path[step + 1] = x
    return path
