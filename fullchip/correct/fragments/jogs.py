"""The least jog: a step in a straight edge of the mask is either none, or at least so high."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fullchip.arrays import Bools, Floats, Ints, as_complex, dot
from fullchip.columns import Columns
from fullchip.correct.fragments.edges import Fragments, Kind, on_grid
from fullchip.correct.fragments.mrc import MrcLimits
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.spans import spans_above
from fullchip.jit import compiled
from fullchip.recipe.settings import Recipe

_WIRE_NM, _SLIVER_NM = 200, 10  # scaled
# The levels of the fragments at a joint, in least jogs beyond their own. The first pair hardly prints.
_TEETH = ((-1, 1), (0, 1), (-1, 0), (1, -1), (0, -1), (1, 0))


@dataclass(frozen=True, eq=False)
class Chains(Columns):
    """The level and upright fragments but line ends, edge by edge. An edge goes on across a low drawn step."""

    fragment: Ints
    is_first: Bools
    drawn: Floats  # the height of the drawn step before the fragment

    @property
    def edge(self) -> Ints:
        """The number of each fragment's edge."""
        return np.cumsum(self.is_first) - 1

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """The first and the last fragment of each edge."""
        return self.fragment[self.is_first], self.fragment[np.roll(self.is_first, -1)]


class Jogs:
    """The joints between fragments that run the same way: at a cut, or across a drawn step. Lengths are grid steps."""

    def __init__(self, fragments: Fragments, unit_nm: float, recipe: Recipe) -> None:
        outline, grid = fragments.outline, round(recipe.mask.grid_nm / unit_nm)
        self.least = int(np.ceil(recipe.least_jog_nm / recipe.mask.grid_nm - 1e-6))
        self._fragments, after = fragments, outline.following
        onward = np.where(outline.turns[after] == 0, after, after[after])
        is_real = ~outline.slanted & (fragments.kinds <= Kind.JOG)
        is_joint = (onward == after) | (fragments.kinds[after] == Kind.JOG)
        normals = as_complex(outline.normals)
        is_joint &= is_real & is_real[onward] & (normals == normals[onward])
        self._a, self._b = np.flatnonzero(is_joint), onward[is_joint]
        points = on_grid(outline.vertices, grid) // grid
        self._drawn = dot(points.take(onward, 0) - points, outline.normals)[is_joint]

    @cached_property
    def chains(self) -> Chains:
        free = np.isin(self._fragments.kinds, (Kind.CORNER, Kind.RUN)) & ~self._fragments.outline.slanted
        joined = free[self._a] & free[self._b]
        after, drawn, is_first = np.full(len(free), -1), np.zeros(len(free)), free.copy()
        after[self._a[joined]], drawn[self._b[joined]] = self._b[joined], self._drawn[joined]
        is_first[self._b[joined]] = False
        order = _walked(np.flatnonzero(is_first), after)
        return Chains(order, is_first[order], drawn[order])

    def anchors(self, longest: float) -> Floats:
        """The point by which each fragment is owned: the middle of its whole edge if that is short, or else its own."""
        chains, outline, points = self.chains, self._fragments.outline, self._fragments.midpoints.copy()
        chain, (first, last) = chains.edge, chains.ends
        starts, stops = outline.vertices[first], outline.vertices[outline.following[last]]
        is_short = (abs(stops - starts).max(1) <= longest)[chain]
        points[chains.fragment[is_short]] = (starts / 2 + stops / 2).take(chain[is_short], 0)
        return points

    def standing(self, moves: Floats) -> Bools:
        """Which fragments start with a jog."""
        standing = np.zeros(len(moves), bool)
        standing[self._b] = abs(self._heights(moves)) >= self.least
        return standing

    def cut_for_teeth(self, moves: Ints, length: int) -> tuple[Fragments, Ints]:
        """The fragments and their moves, with a piece of this length cut off to each side of every low jog."""
        outline, kinds, low = self._fragments.outline, self._fragments.kinds, self._too_low(moves)
        a, b = (side[low & (outline.lengths[side] > 2.2 * length)] for side in (self._a, self._b))
        b = np.setdiff1d(b, a[outline.lengths[a] < 3.2 * length])
        cut, along = np.concatenate([b, a]), np.concatenate([np.full(len(b), length), outline.lengths[a] - length])
        points = outline.vertices[cut] + np.rint(along[:, None] * outline.tangents[cut]).astype(np.int32)
        vertices = np.insert(outline.vertices, cut + 1, points, axis=0)
        offsets = outline.offsets + np.searchsorted(np.sort(cut), outline.offsets)
        pieces = Fragments(Polygons(vertices, offsets), np.insert(kinds, cut, kinds[cut]), self._fragments.rule)
        return pieces, np.insert(moves, cut, moves[cut])

    def toothed(self, moves: Floats, limits: MrcLimits) -> Floats:
        """Whole moves in which each low jog is raised by a tooth and a notch beside it, or by one, where there is room.

        Two tiles may level a long edge a little differently. Moving either run would reach past what both can see.
        """
        for before, after in _TEETH:
            if not (low := self._too_low(moves)).any():
                break
            a, b, heights = self._a[low], self._b[low], self._heights(moves)[low]
            tried, moving = moves.copy(), np.bincount(np.concatenate([a, b]), minlength=len(moves)) > 0
            for side, way, other in ((a, before, 1), (b, after, -1)):
                tried[side] += way * np.sign(heights) * self.least + (way == other) * other * heights
            lowest, highest = limits.bounds(moves, moving)
            fails, still_low = (tried < lowest) | (tried > highest), self._too_low(tried)
            fails[self._a[still_low]] = fails[self._b[still_low]] = True
            kept = np.concatenate([side[~(fails[a] | fails[b])] for side in (a, b)])
            moves = moves.copy()
            moves[kept] = tried[kept]
        return limits.obeyed(moves)

    def drawn_back(self, moves: Floats, limits: MrcLimits, among: Bools) -> Floats:
        """Whole moves, drawn towards zero until no jog among some fragments is too low that was not so as drawn."""
        a, b, moves = self._a, self._b, moves.copy()
        judged = among[a] & among[b] & ((self._drawn == 0) | (abs(self._drawn) >= self.least))
        while (low := self._too_low(moves) & judged).any():
            farther: Ints = np.unique(np.where(abs(moves[a]) > abs(moves[b]), a, b)[low])
            moves[farther] -= np.sign(moves[farther])
            moves = limits.obeyed(moves)
        return moves

    def _heights(self, moves: Floats | Ints) -> Floats:
        heights: Floats = self._drawn + moves[self._b] - moves[self._a]
        return heights

    def _too_low(self, moves: Floats | Ints) -> Bools:
        heights = abs(self._heights(moves))
        return (heights > 0) & (heights < self.least)


def facing_cuts(main: Fragments, unit_nm: float, recipe: Recipe) -> tuple[Ints, Ints, Bools]:
    """The pairs of fragments whose cuts face each other across a wire to within a sliver, and whether exactly."""
    outline, (width, sliver) = main.outline, (round(nm * recipe.scale / unit_nm) for nm in (_WIRE_NM, _SLIVER_NM))
    is_cut, pairs = (outline.turns == 0) & ~outline.slanted, []
    for axis in (0, 1):
        lower, upper = (np.flatnonzero(is_cut & (outline.normals[:, axis] == way)) for way in (-1, 1))
        spans = outline.vertices.take([1 - axis, 1 - axis, axis], 1)
        i, j = spans_above(spans.take(lower, 0), spans.take(upper, 0), width - 1, sliver - 1)
        pairs.append([lower[i], upper[j], spans[lower[i], 0] == spans[upper[j], 0]])
    facing, shape = np.hstack(pairs), outline.shape[outline.ring]
    a, b, in_line = facing.compress(shape[facing[0]] == shape[facing[1]], 1)
    return np.concatenate([a, b]), np.concatenate([b, a]), np.tile(in_line > 0, 2)


def lined_up(main: Fragments, unit_nm: float, recipe: Recipe) -> Fragments:
    """The fragments, with two cuts that nearly face each other slid into line, so that their jogs leave no sliver."""
    outline, (mine, theirs, _) = main.outline, facing_cuts(main, unit_nm, recipe)
    along, points = abs(outline.tangents.take(mine, 0)), outline.vertices.copy()
    middles = on_grid((points.take(mine, 0) + points.take(theirs, 0)) / 2, round(recipe.mask.grid_nm / unit_nm))
    slides = (middles - points.take(mine, 0)) * along
    spare = np.minimum(outline.lengths, outline.lengths[outline.preceding]) - recipe.mask.rule_nm / unit_nm
    is_free = np.bincount(mine, minlength=len(points)) == 1
    is_free[mine[2 * dot(abs(slides), along) > spare[mine]]] = False
    slid = is_free[mine] & is_free[theirs]
    points[mine[slid]] += slides[slid].astype(np.int32)
    return Fragments(Polygons(points, outline.offsets), main.kinds, main.rule)


@compiled
def _walked(starts: Ints, after: Ints) -> Ints:
    order, count = np.empty(len(after), np.int64), 0
    for fragment in starts:
        while fragment >= 0:
            order[count], count, fragment = fragment, count + 1, after[fragment]
    return order[:count]
