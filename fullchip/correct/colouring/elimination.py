"""The colouring of least cost, by eliminating one node after another (dynamic programming on a tree decomposition).

A link costs its weight if its ends are alike, so one of negative weight draws them together. Eliminating a node leaves
a table of its least cost for every colouring of its remaining neighbours. The tables grow exponentially, but layouts
are nearly planar, so a good order keeps them small.

Where no order does, some nodes are held at their present colours, which makes the tables of the rest small again.
Rounds with different held nodes then lower the cost, without proving that it is the least.
"""

import heapq
import math
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from fullchip.arrays import Bools, Ints

_EXACT_TABLE = 2**24  # the most entries of one table
_EXACT_WORK = 2**26  # and of all tables together, unless a round could take more
_ROUND_TABLE = 2**12
_ROUNDS = 12
_IDLE_ROUNDS = 4  # in a row without gain, after which the search ends


class Colouring(NamedTuple):
    colours: Ints
    is_least: bool  # whether no other can cost less


def cheapest_colouring(links: Ints, weights: Ints, start: Ints, is_fixed: Bools, colours: int) -> Colouring:
    """It never costs more than the start, whose fixed nodes keep their colours. Links (n, 2) are distinct."""
    problem = _Problem(links, weights, is_fixed, colours)
    if (order := problem.whole_order()) is not None:
        return Colouring(problem.solved(order, start), True)
    best, idle, random = start, 0, Random(0)
    for _ in range(_ROUNDS):
        found = problem.solved([node for node, entries in problem.steps(_ROUND_TABLE, random) if entries], best)
        best, idle = found, 0 if problem.cost(found) < problem.cost(best) else idle + 1
        if idle == _IDLE_ROUNDS:
            break
    return Colouring(best, False)


class _Problem(NamedTuple):
    links: Ints
    weights: Ints
    is_fixed: Bools
    colours: int

    def cost(self, colouring: Ints) -> int:
        return int(self.weights[colouring[self.links[:, 0]] == colouring[self.links[:, 1]]].sum())

    def whole_order(self) -> list[int] | None:
        """One that eliminates every free node within the bounds on the work, if one is found."""
        order, allowance = [], max(_EXACT_WORK, _ROUND_TABLE * len(self.is_fixed))
        for node, entries in self.steps(_EXACT_TABLE, Random(0)):
            if not entries or (allowance := allowance - entries) < 0:
                return None
            order.append(node)
        return order

    def steps(self, largest_table: int, random: Random) -> Iterator[tuple[int, int]]:
        """Each free node and its table's entries, or 0 if it is held. Next is the one that adds the fewest links."""
        widest = int(math.log(largest_table + 0.5, self.colours)) - 1
        graph = {node: set[int]() for node in np.flatnonzero(~self.is_fixed).tolist()}
        for a, b in self.links[~self.is_fixed[self.links].any(1)].tolist():
            graph[a].add(b)
            graph[b].add(a)

        def rank(node: int) -> tuple[float, int, int]:
            near = graph[node]
            fill = sum(len(near - graph[other]) - 1 for other in near) if len(near) <= widest else math.inf
            return fill, len(near), node

        ranks = {node: rank(node) for node in graph}
        queue = sorted(ranks.values())
        while queue:
            if ranks.get(node := (first := heapq.heappop(queue))[2]) != first:
                continue
            if is_held := len(graph[node]) > widest:
                node = random.choice(sorted(graph[node] | {node}))
            near = graph.pop(node)
            del ranks[node]
            for other in near:
                graph[other].discard(node)
                graph[other] |= set() if is_held else near - {other}
            for other in near:
                ranks[other] = rank(other)
                heapq.heappush(queue, ranks[other])
            yield node, 0 if is_held else self.colours ** (len(near) + 1)

    def solved(self, order: list[int], present: Ints) -> Ints:
        """The best colours of the ordered nodes, while the others keep their present ones."""
        place, alike = np.full(len(present), len(order)), np.eye(self.colours, dtype=np.int32)
        place[order] = np.arange(len(order))
        links = np.take_along_axis(self.links, np.argsort(place[self.links]), 1)
        waiting: list[list[tuple[list[int], Ints]]] = [[] for _ in order]  # tables, by the first place in their scope
        for (a, b), held, weight in zip(
            place[links].tolist(), present[links[:, 1]], self.weights.tolist(), strict=True
        ):
            if a < len(order):
                waiting[a].append(([a, b], weight * alike) if b < len(order) else ([a], weight * alike[held]))

        choices = []
        for first, tables in enumerate(waiting):
            scope = sorted({first}.union(*(places for places, _ in tables)))
            total = np.zeros([self.colours] + [1] * (len(scope) - 1), np.int32)
            for places, table in sorted(tables, key=lambda entry: entry[1].size):
                total = total + table.reshape([self.colours if one in places else 1 for one in scope])
            tables.clear()
            choices.append((rest := scope[1:], total.argmin(0).astype(np.int8)))
            if rest:
                waiting[rest[0]].append((rest, total.min(0) - total.min()))

        best = present.copy()
        for node, (rest, choice) in zip(order[::-1], choices[::-1], strict=True):
            best[node] = choice[tuple(best[order[one]] for one in rest)]
        return best
