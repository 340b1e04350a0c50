"""Two phases for the nodes of a graph, so that the nearest ones differ."""

import math

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, offsets_of
from fullchip.correct.colouring.forest import alternating, link_matrix
from fullchip.graphs import groups
from fullchip.jit import compiled


def two_phases(count: int, links: Ints, distances: Floats, small_group: int) -> Bools:
    """Which nodes are at 180°. Links (n, 2) are distinct, and the first node of each group is at 0°.

    A forest of the nearest links settles every group that has no odd cycle, and cuts a lone odd cycle at its weakest
    link. Small groups that it leaves in conflict take the paper's path. Single nodes then flip while that helps.
    """
    shifted, group = alternating(count, links, distances), groups(count, links)
    graph, sizes = link_matrix(count, links, distances), np.bincount(group)
    members, starts = np.argsort(group, kind="stable"), offsets_of(sizes)
    troubled = np.unique(group[links[shifted[links[:, 0]] == shifted[links[:, 1]], 0]])
    for number in troubled[sizes[troubled] <= small_group]:
        nodes = members[starts[number] : starts[number + 1]]
        table = graph[nodes][:, nodes].toarray()
        if path := cheapest_path(np.where(table > 0, table, np.inf)):
            shifted[nodes[path]] = np.arange(len(path)) % 2
    _flip(shifted, graph.indptr.astype(np.int64), graph.indices.astype(np.int64), 1 / graph.data)
    result: Bools = shifted != shifted[members[starts[group]]]
    return result


def cheapest_path(distances: Floats) -> list[int]:
    """The paper's dynamic programme (section 3.3): a path through every node, or none if it finds none.

    From each start, only the cheapest path of each length to each node survives. Unlinked nodes are infinitely far.
    """
    table, finished = distances.tolist(), []
    for start in range(len(table)):
        survivors = {start: (0.0, [start])}
        for _ in range(len(table) - 1):
            longer: dict[int, tuple[float, list[int]]] = {}
            for last, (cost, path) in survivors.items():
                for node, step in enumerate(table[last]):
                    if node not in path and cost + step < longer.get(node, (math.inf,))[0]:
                        longer[node] = cost + step, [*path, node]
            survivors = longer
        finished += [path for _, path in survivors.values()]
    return min(reversed(finished), key=lambda path: math.fsum(distances[path[:-1], path[1:]]), default=[])


@compiled
def _flip(shifted: Bools, starts: Ints, others: Ints, strengths: Floats) -> None:
    changed = True
    while changed:
        changed = False
        for node in range(len(shifted)):
            alike, unlike = 0.0, 0.0
            for link in range(starts[node], starts[node + 1]):
                if shifted[others[link]] == shifted[node]:
                    alike += strengths[link]
                else:
                    unlike += strengths[link]
            if alike > unlike * (1 + 1e-9):
                shifted[node], changed = not shifted[node], True
