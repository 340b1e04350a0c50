"""The colouring of a layer at half its size, against an exact solver, as tabled in docs/multiple-patterning.md.

python benchmarks/split.py gcd.gds 11/0 OUT
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from pathlib import Path

import klayout.db as db
import numpy as np
import shapely
from scipy import optimize, sparse

from fullchip.chip.execution.pool import InProcess
from fullchip.chip.execution.resources import Resources
from fullchip.chip.stages.split import split_stages
from fullchip.chip.stitch import MaskFormat
from fullchip.chip.store.records import window_from
from fullchip.geometry.booleans import clipped, to_region
from fullchip.graphs import groups
from fullchip.run.flow import LayerRun, opened_store, read_chip, run_flow
from fullchip.run.folder import claimed
from fullchip.run.progress import RunWatcher
from fullchip.run.request import Request, resolve_recipe, sources_of

SPACE_NM = 60
LARGEST = 200  # shapes of a component that the exact solver is given
TILES_UM = 18, 3.1
BLOCK_UM = 3


def coloured(layout: Path, layer: str, out: Path, masks: int, stitches: bool, tile_um: float) -> tuple:
    """Run the colouring stages alone. Gives each mask's share, its unit in nm, the metrics and the CPU seconds."""
    keys = {"split.masks": masks, "split.space_nm": SPACE_NM, "split.stitches": stitches}
    recipe, sources = resolve_recipe("arfi-lele", keys, tile_um)[0], sources_of(layout, layer, None)
    request = Request(sources, recipe, None, out, MaskFormat("oas", 1), None, Resources(), None, True)
    with claimed(out, "run", []) as folder, read_chip(request, folder) as chip:
        chip = replace(chip, stages=[chip.stages[0], *split_stages(chip.plan, recipe, makes_mask=True)])
        with opened_store(request, chip, folder) as context:
            watcher = RunWatcher(request, chip.plan, folder, lambda *progress: None)
            (done,) = run_flow([LayerRun(request, chip, context, watcher, folder.scratch)], InProcess(False)).values()
            shares, unit_nm = [db.Region() for _ in range(masks)], chip.read.unit_nm
            for tile, key in zip(chip.plan.tiles, done.graph.tile_keys()["windows"], strict=True):
                window = window_from(context.store.require("windows", key.tobytes().hex()))
                origin = [round(nm / unit_nm) for nm in tile.origin_nm(recipe.mask.grid_nm)]
                for share, part in zip(shares, window.parts, strict=True):
                    share.insert(to_region(clipped(part.target, window.core)).moved(*origin))
    seconds = sum(done.cost.cpu_seconds[stage.family] for stage in chip.stages[1:])
    return [share.merged(True, 0) for share in shares], unit_nm, done.figures()[0].metrics["split"], seconds


def conflict_graph(shares: list[db.Region], unit_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """The mask of each shape and the pairs that are too near, measured by Shapely."""
    shapes = [
        shapely.Polygon(
            [(p.x, p.y) for p in polygon.each_point_hull()],
            [[(p.x, p.y) for p in polygon.each_point_hole(hole)] for hole in range(polygon.holes())],
        )
        for share in shares
        for polygon in share.each()
    ]
    a, b = shapely.STRtree(shapes).query(shapes, "dwithin", SPACE_NM / unit_nm - 1e-3)
    return np.repeat(np.arange(len(shares)), [share.count() for share in shares]), np.column_stack([a, b])[a < b]


def components(count: int, links: np.ndarray, masks: int) -> list[np.ndarray]:
    """The links of each, once shapes with fewer neighbours than masks are set aside."""
    while not (stays := (np.bincount(links.ravel(), minlength=count) >= masks)[links].all(1)).all():
        links = links[stays]
    group = groups(count, links)[links[:, 0]]
    return [links[group == number] for number in np.unique(group)]


def cliques_of(links: tuple[tuple[int, int], ...], size: int) -> Iterator[list[int]]:
    """The numbers of the links within each set of so many shapes that are all near each other."""
    numbers, cliques = {link: number for number, link in enumerate(links)}, links
    for _ in range(size - 2):
        cliques = [(*c, b) for c in cliques for a, b in links if a == c[-1] and all((x, b) in numbers for x in c)]
    return ([numbers[pair] for pair in combinations(clique, 2)] for clique in cliques)


@cache
def fewest_conflicts(links: tuple[tuple[int, int], ...], masks: int) -> int:
    """Binary x[shape, mask] and c[link], with x[a, m] + x[b, m] − c ≤ 1. Shape 0 is on mask 0."""
    count, ends = np.max(links) + 1, np.ravel(links)
    incidence = sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)) // 2, ends)))
    one_mask = sparse.hstack([sparse.kron(sparse.eye(count), np.ones(masks)), sparse.csr_array((count, len(links)))])
    alike = sparse.hstack([sparse.kron(incidence, np.eye(masks)), -sparse.kron(sparse.eye(len(links)), [[1]] * masks)])
    costs = np.repeat([0, 1], [count * masks, len(links)])
    constraints = [optimize.LinearConstraint(one_mask, 1, 1), optimize.LinearConstraint(alike, ub=1)]
    if cliques := list(cliques_of(links, masks + 1)):  # each must have a conflict; saying so speeds the solver up
        rows, columns = np.repeat(np.arange(len(cliques)), len(cliques[0])), count * masks + np.ravel(cliques)
        within = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(cliques), len(costs)))
        constraints.append(optimize.LinearConstraint(within, 1))
    found = optimize.milp(costs, integrality=1, bounds=(np.arange(len(costs)) == 0, 1), constraints=constraints)
    assert found.success, found.message
    return round(found.fun)


def against_exact(mask: np.ndarray, links: np.ndarray, masks: int) -> str:
    parts, compared = components(len(mask), links, masks), []
    ours = [int((mask[part[:, 0]] == mask[part[:, 1]]).sum()) for part in parts]
    assert sum(ours) == (mask[links[:, 0]] == mask[links[:, 1]]).sum()
    for part, found in zip(parts, ours, strict=True):
        shapes, local = np.unique(part, return_inverse=True)
        if len(shapes) <= LARGEST:
            compared.append((found, found and fewest_conflicts(tuple(map(tuple, local.tolist())), masks)))
    found, fewest = np.reshape(compared, (-1, 2)).astype(int).T
    largest = max((len(np.unique(part)) for part in parts), default=0)
    return (
        f"{len(compared)} of {len(parts)} components (the largest has {largest} shapes) compared: {found.sum()} "
        f"conflicts against {fewest.sum()}, equal on {(found == fewest).sum()}"
    )


def halved(original: Path, layer: str, out: Path) -> tuple[Path, Path]:
    """The layer at half its size; and cut into blocks, since power rails join all of it into one component."""
    layout = db.Layout()
    layout.read(str(original))
    layout.dbu /= 2
    layout.write(str(half := out / "half.oas"))
    layout.top_cell().flatten(True)
    top, index = layout.top_cell(), layout.layer(db.LayerInfo.from_string(layer))
    side, street, bounds = round(BLOCK_UM / layout.dbu), round(SPACE_NM / 1000 / layout.dbu), top.bbox()
    corners = product(range(bounds.left, bounds.right, side), range(bounds.bottom, bounds.top, side))
    blocks = db.Region([db.Box(x, y, x + side - street, y + side - street) for x, y in corners])
    cut = db.Region(top.shapes(index)) & blocks
    top.clear(index)
    top.shapes(index).insert(cut)
    layout.write(str(in_blocks := out / "blocks.oas"))
    return half, in_blocks


def main(original: Path, layer: str, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    half, in_blocks = halved(original, layer, out)
    for masks, (layout, stitches) in product((3, 2), ((half, False), (half, True), (in_blocks, False))):
        (shares, unit_nm, metrics, seconds), (others, *_) = (
            coloured(layout, layer, out / f"{layout.stem}-{masks}-{stitches}-{um}", masks, stitches, um)
            for um in TILES_UM
        )
        is_same = all((one ^ other).is_empty() for one, other in zip(shares, others, strict=True))
        print(f"{layout.stem}: {metrics}, {seconds:.1f} s of CPU, the same at both tilings: {is_same}", flush=True)
        mask, links = conflict_graph(shares, unit_nm)
        print(f"  Shapely finds {(mask[links[:, 0]] == mask[links[:, 1]]).sum()} conflicts in the masks' shares")
        if not stitches:
            print(" ", against_exact(mask, links, masks), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]))
