"""Why a conflict is there: the cycle of odd length that it closes.

Between its two pieces runs a chain of gaps along which two masks alternate. Without such a chain, swapping those masks
on one side would remove the conflict (Kempe's argument), so only the designer's colours leave a conflict with none.
"""

from collections import deque

import numpy as np
from scipy import sparse

from fullchip.arrays import Floats, Ints
from fullchip.correct.colouring.forest import link_matrix
from fullchip.correct.split.pieces import Gaps

_FARTHEST = 5000  # pieces that one search visits


def odd_cycles(conflicts: Gaps, gaps: Gaps, abutting: Ints, colours: Ints, masks: int) -> list[Floats]:
    """For each conflict, the middles (n, 2) of the gaps of a short cycle, its own first; or that alone."""
    links = np.vstack([gaps.ends, np.unique(abutting, axis=0)])
    holds = (colours[links[:, 0]] != colours[links[:, 1]]) == (np.arange(len(links)) < len(gaps))
    graph, cycles = link_matrix(len(colours), links[holds], np.flatnonzero(holds) + 1), []
    for (a, b), box in zip(conflicts.ends.tolist(), conflicts.boxes, strict=True):
        chains = (_chain(graph, a, b, colours, {colours[a], other}) for other in range(masks) if other != colours[a])
        crossed = [[link for link in chain if link < len(gaps)] for chain in chains if chain]
        boxes = np.vstack([box, gaps.boxes[min(crossed, key=len, default=[])]])
        cycles.append((boxes[:, :2] + boxes[:, 2:]) / 2)
    return cycles


def _chain(graph: sparse.csr_array, start: int, stop: int, colours: Ints, allowed: set[int]) -> list[int]:
    """The links of a shortest way over pieces of the allowed colours, from its end back; none if there is no way."""
    came_by, queue = {start: (start, -1)}, deque([start])
    while queue and stop not in came_by and len(came_by) < _FARTHEST:
        row = slice(*graph.indptr[(node := queue.popleft()) : node + 2])
        for other, link in zip(graph.indices[row].tolist(), graph.data[row].tolist(), strict=True):
            if other not in came_by and colours[other] in allowed:
                came_by[other] = node, link - 1
                queue.append(other)
    chain = []
    while stop in came_by and stop != start:
        stop, link = came_by[stop]
        chain.append(link)
    return chain
