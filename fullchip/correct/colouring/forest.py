"""Two colours that alternate along a spanning forest. That settles every group which has no cycle of odd length."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fullchip.arrays import Bools, Floats, Ints
from fullchip.graphs import groups


def alternating(count: int, links: Ints, distances: Floats) -> Bools:
    """Which nodes differ from the first of their group, along the nearest of some distinct links (n, 2)."""
    ranks = np.empty(len(links))
    ranks[np.argsort(distances, kind="stable")] = np.arange(1, len(links) + 1)  # ties must fall one way
    a, b = csgraph.minimum_spanning_tree(link_matrix(count, links, ranks)).nonzero()
    side = groups(2 * count, np.column_stack([np.r_[a, a + count], np.r_[b + count, b]]))
    differs: Bools = side[:count] > side[count:]
    return differs


def link_matrix(count: int, links: Ints, values: Floats | Ints) -> sparse.csr_array:
    """Symmetric. The values of repeated links add up."""
    one_way = sparse.csr_array((values, tuple(links.T.astype(np.int32))), (count, count))
    return one_way + one_way.T
