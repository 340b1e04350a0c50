"""A colouring of a whole chip's graph that costs least, and gives each colour about the same area.

A link costs its weight if its ends are alike. A node's `fixed` colour is −1 if it is free.
"""

from itertools import combinations

import numpy as np
from scipy import sparse

from fullchip.arrays import Bools, Ints, offsets_of
from fullchip.correct.colouring.elimination import Colouring, cheapest_colouring
from fullchip.correct.colouring.forest import alternating, link_matrix
from fullchip.graphs import groups
from fullchip.jit import compiled

_SWEEPS = 6  # over all pairs of colours


def first_colours(links: Ints, fixed: Ints) -> Ints:
    """They alternate along distinct links, in the way round that suits most of each group's fixed nodes."""
    side, group = alternating(len(fixed), links, np.ones(len(links))), groups(len(fixed), links)
    is_turned = np.bincount(group, (fixed >= 0) * np.where(fixed == side, -1, 1)) > 0
    return np.where(fixed >= 0, fixed, side ^ is_turned[group])


def cheapest_colours(
    links: Ints, weights: Ints, fixed: Ints, areas: Ints, start: Ints, count: int
) -> tuple[Ints, Bools]:
    """One of `count` colours for each node, and which nodes lie where a cheaper colouring has not been ruled out.

    Nodes that will find a colour at no cost are set aside, and take the emptiest such colour at the end.
    """
    graph = link_matrix(len(fixed), links, weights)
    arrays = graph.indptr.astype(np.int64), graph.indices.astype(np.int64), graph.data.astype(np.int64)
    aside = _set_aside(*arrays, fixed, count)
    rest = np.setdiff1d(np.arange(len(fixed)), aside)
    colours, is_unproven = np.full(len(fixed), -1), np.zeros(len(fixed), bool)
    colours[rest], is_unproven[rest] = _group_by_group(graph[rest][:, rest], start[rest], fixed[rest] >= 0, count)
    loads = np.bincount(colours[rest], areas[rest], count).astype(np.int64)
    _settle(*arrays, np.concatenate([rest[fixed[rest] < 0], aside[::-1]]), colours, areas, loads)
    return colours, is_unproven


def balanced(colours: Ints, links: Ints, fixed: Ints, areas: Ints, count: int) -> Ints:
    """Two colours at a time even out their areas, by trading places along whole chains of links (Kempe chains).

    Ends that were alike stay so, and no others become so. A chain with a fixed node stays as it is.
    """
    for _ in range(_SWEEPS):
        before = colours
        for first, second in combinations(range(count), 2):
            sign = (colours == first).astype(np.int64) - (colours == second)
            chain = groups(len(colours), links[sign[links].all(1)])
            leads = np.bincount(chain, sign * areas).astype(np.int64)
            is_swapped = _evening(leads, np.bincount(chain, (fixed >= 0) * abs(sign)) > 0)
            colours = np.where(is_swapped[chain] & (sign != 0), first + second - colours, colours)
        if (colours == before).all():
            break
    return colours


def _evening(leads: Ints, is_held: Bools) -> Bools:
    """Which leads to negate, the largest first, for a sum nearer to 0. None, if that gains nothing."""
    is_swapped, total = np.zeros(len(leads), bool), leads[is_held].sum()
    free = np.flatnonzero(~is_held & (leads != 0))
    for number in free[np.argsort(-abs(leads[free]), kind="stable")].tolist():
        is_swapped[number] = np.sign(total) == np.sign(leads[number])
        total += -leads[number] if is_swapped[number] else leads[number]
    return np.asarray(is_swapped & (abs(total) < abs(leads.sum())))


def _group_by_group(graph: sparse.csr_array, start: Ints, is_fixed: Bools, count: int) -> tuple[Ints, Bools]:
    """A group whose start breaks no link stays as it is, and one that repeats is solved once."""
    upper = sparse.triu(graph, format="csr").sorted_indices().tocoo()
    links, weights = np.column_stack(upper.coords).astype(np.int64), upper.data
    group = groups(len(start), links)
    members, starts = np.argsort(group, kind="stable"), offsets_of(np.bincount(group))
    of_link = group[links[:, 0]]
    rows, row_starts = np.argsort(of_link, kind="stable"), offsets_of(np.bincount(of_link))
    is_broken = ((start[links[:, 0]] == start[links[:, 1]]) == (weights > 0)) & ~is_fixed[links].all(1)
    colours, is_unproven, solved = start.copy(), np.zeros(len(start), bool), dict[tuple[bytes, ...], Colouring]()
    for number in np.unique(of_link[is_broken]):
        nodes, own = members[starts[number] : starts[number + 1]], rows[row_starts[number] : row_starts[number + 1]]
        problem = np.searchsorted(nodes, links[own]), weights[own], start[nodes], is_fixed[nodes]
        if (key := tuple(array.tobytes() for array in problem)) not in solved:
            solved[key] = cheapest_colouring(*problem, count)
        colours[nodes], is_unproven[nodes] = solved[key].colours, not solved[key].is_least
    return colours, is_unproven


@compiled
def _set_aside(starts: Ints, others: Ints, weights: Ints, fixed: Ints, count: int) -> Ints:
    """In turn, the free nodes whose remaining links rule out fewer than all colours. A tie rules out all but one."""
    ruled_out, aside, total = np.zeros(len(fixed), np.int64), np.empty(len(fixed), np.int64), 0
    for node in range(len(fixed)):
        for link in range(starts[node], starts[node + 1]):
            ruled_out[node] += 1 if weights[link] > 0 else count - 1
        if ruled_out[node] < count and fixed[node] < 0:
            aside[total], total = node, total + 1
    done = 0
    while done < total:
        for link in range(starts[aside[done]], starts[aside[done] + 1]):
            other = others[link]
            before = ruled_out[other]
            ruled_out[other] -= 1 if weights[link] > 0 else count - 1
            if ruled_out[other] < count <= before and fixed[other] < 0:
                aside[total], total = other, total + 1
        done += 1
    return aside[:total]


@compiled
def _settle(starts: Ints, others: Ints, weights: Ints, order: Ints, colours: Ints, areas: Ints, loads: Ints) -> None:
    """Give each node in turn the emptiest of its cheapest colours. Nodes of colour −1 do not count yet."""
    costs = np.zeros(len(loads), np.int64)
    for node in order:
        costs[:] = 0
        for link in range(starts[node], starts[node + 1]):
            if colours[others[link]] >= 0:
                costs[colours[others[link]]] += weights[link]
        if colours[node] >= 0:
            loads[colours[node]] -= areas[node]
        best = 0
        for colour in range(1, len(loads)):
            if costs[colour] < costs[best] or (costs[colour] == costs[best] and loads[colour] < loads[best]):
                best = colour
        colours[node] = best
        loads[best] += areas[node]
