"""Adam (Kingma and Ba, 2015), for an array of unknowns."""

import numpy as np

from fullchip.arrays import Floats

RENEW_EVERY = 10  # steps between full images


class Adam:
    """Turns gradients into downhill steps of about 1 at most. Those far below the array's usual one stay small."""

    def __init__(self, floor: float, memory: float = 0.9, scale_memory: float = 0.99) -> None:
        self._floor, self._memory, self._scale_memory, self._count = floor, memory, scale_memory, 0
        self._mean = self._square = np.zeros((), np.float32)

    def step(self, gradient: Floats) -> Floats:
        self._count += 1
        self._mean = self._mean + max(1 - self._memory, 1 / self._count) * (gradient - self._mean)
        self._square = self._square + max(1 - self._scale_memory, 1 / self._count) * (gradient**2 - self._square)
        scale = np.sqrt(self._square)
        step: Floats = self._mean / (-self._floor * float(scale.mean()) - 1e-20 - scale)
        return step
