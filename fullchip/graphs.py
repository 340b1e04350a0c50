"""Connected components."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fullchip.arrays import Ints


def groups(count: int, links: Ints) -> Ints:
    """The component of each node, numbered in the order of their first nodes. Links are pairs (n, 2) of nodes."""
    graph = sparse.coo_array((np.ones(len(links), bool), tuple(links.T)), (count, count))
    labels: Ints = csgraph.connected_components(graph, directed=False)[1].astype(np.int64)
    return labels
