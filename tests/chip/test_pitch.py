import klayout.db as db
import pytest

from fullchip import InputError
from fullchip.chip.tiling.plan import Plan, Tiling
from fullchip.chip.tiling.reader import read_and_plan
from fullchip.layout.sources import Source
from fullchip.layout.synthetic.chip import generate_layout

SIDE = 4000
TILING = Tiling(side=SIDE, halo=400, reach=100)  # on a grid of 1 nm
METAL = (11, 0)


@pytest.fixture
def layout():
    layout = db.Layout()
    layout.create_cell("TOP")
    return layout


def cell(layout, name, width, height):
    """No mirror image of it is like it."""
    made = layout.create_cell(name)
    for box in (0, 0, width, 70), (0, 0, 70, height - 70), (width // 2, height // 2, width - 70, height - 140):
        made.shapes(layout.layer(*METAL)).insert(db.Box(*box))
    return made


def place(parent, child, x, y, turn=db.Trans.R0, columns=(0, 1), rows=(0, 1)):
    steps = db.Vector(columns[0], 0), db.Vector(0, rows[0])
    parent.insert(db.CellInstArray(child.cell_index(), db.Trans(x, y) * turn, *steps, columns[1], rows[1]))


def plan(layout, folder, tiling=TILING, grid_nm=1.0):
    layout.write(str(folder / "chip.oas"))
    return next(read_and_plan((Source(folder / "chip.oas", (METAL,)),), grid_nm, tiling, folder)).tiles


def windows(layout, tiles):
    def shapes(frame):
        region = db.Region(layout.cell("TOP").begin_shapes_rec_touching(layout.layer(*METAL), frame))
        region = (region & db.Region(frame)).moved(-frame.left, -frame.bottom).merged()
        return frame.width(), frame.height(), frozenset(map(hash, region.each()))

    return [shapes(db.Box(*tile.frame)) for tile in tiles]


def share_to_verify(layout, folder):
    """Of the frames' area, once tiles that are alike and have like neighbours count as one."""
    tiles = plan(layout, folder)
    cores = db.Region([db.Box(*tile.core) for tile in tiles])
    assert cores.area() == sum(tile.core.area for tile in tiles)
    assert (db.Region(layout.cell("TOP").begin_shapes_rec(layout.layer(*METAL))) - cores).is_empty()
    assert max(max(tile.core.width, tile.core.height) for tile in tiles) <= 1.1 * SIDE
    keys = windows(layout, tiles)
    distinct = {
        tuple((keys[n], tile.local(tiles[n].frame)) for n in near): tile.frame.area
        for tile, near in zip(tiles, map(Plan(tiles, 1).nearby, range(len(tiles))), strict=True)
    }
    return sum(distinct.values()) / sum(tile.frame.area for tile in tiles)


def array_reference(layout, top):
    place(top, cell(layout, "BIT", 710, 930), 13, 7, columns=(710, 80), rows=(930, 60))


def mirrored_single_placements(layout, top):
    bit = cell(layout, "BIT", 710, 930)
    turns = db.Trans.R0, db.Trans.M90, db.Trans.M0, db.Trans.R180
    for i in range(80):
        for j in range(60):
            place(top, bit, 710 * (i + i % 2), 930 * (j + j % 2), turns[i % 2 + 2 * (j % 2)])


def turned_rows_of_rows(layout, top):
    row, bank = layout.create_cell("ROW"), layout.create_cell("BANK")
    place(row, cell(layout, "BIT", 710, 930), 0, 0, columns=(710, 80))
    place(bank, row, 0, 0, rows=(930, 60))
    place(top, bank, 0, 0, db.Trans.R90)


def straps_between_bays(layout, top):
    bit, pitch = cell(layout, "BIT", 710, 930), 8 * 710 + 333
    place(top, cell(layout, "STRAP", 333, 930), 8 * 710, 0, columns=(pitch, 12), rows=(930, 60))
    for column in range(8):
        place(top, bit, 710 * column, 0, columns=(pitch, 12), rows=(930, 60))


def two_pitches(layout, top):
    array_reference(layout, top)
    place(top, cell(layout, "OTHER", 830, 1170), 60_000, 9000, columns=(830, 70), rows=(1170, 50))


def blocks_far_apart(layout, top):
    block = cell(layout, "BLOCK", 5000, 5000)
    for i in range(10):
        for j in range(10):
            place(top, block, 23_017 * i, 21_003 * j)


def few_blocks_that_hold_arrays(layout, top):
    block = layout.create_cell("BLOCK")
    place(block, cell(layout, "BIT", 1710, 1930), 0, 0, columns=(1710, 24), rows=(1930, 20))
    place(top, block, 0, 0, columns=(43_001, 3), rows=(40_003, 2))


@pytest.mark.parametrize(
    "draw",
    [
        array_reference,
        mirrored_single_placements,
        turned_rows_of_rows,
        straps_between_bays,
        two_pitches,
        blocks_far_apart,
        few_blocks_that_hold_arrays,
    ],
)
def test_arrays_are_tiled_so_that_windows_repeat(draw, layout, tmp_path):
    draw(layout, layout.cell("TOP"))
    assert share_to_verify(layout, tmp_path) < 0.2


def test_a_pitch_off_the_mask_grid_gives_way_to_a_multiple_on_it(layout, tmp_path):
    place(layout.cell("TOP"), cell(layout, "BIT", 701, 701), 0, 0, columns=(701, 80), rows=(701, 80))
    tiles = plan(layout, tmp_path, Tiling(1333, 133, 33), grid_nm=3.0)
    assert 3 * tiles[len(tiles) // 2 + 5].core.width == 3 * 701


def test_logic_keeps_the_plain_grid_though_taps_lie_on_a_pitch(tmp_path):
    generate_layout(tmp_path / "logic.oas", 40)
    layout = db.Layout()
    layout.read(str(tmp_path / "logic.oas"))
    place(layout.cell("TOP"), cell(layout, "TAP", 2900, 2700), 0, 0, columns=(3010, 13), rows=(2800, 14))
    tiles = plan(layout, tmp_path, Tiling(2 * SIDE, 800, 100))
    assert all(cut % SIDE == 0 or cut < 0 for tile in tiles for cut in tile.core[:2])


def test_one_new_shape_in_an_array_changes_at_most_four_windows(layout, tmp_path):
    array_reference(layout, layout.cell("TOP"))
    tiles = plan(layout, tmp_path)
    before, (x, y, _, _) = windows(layout, tiles), tiles[len(tiles) // 2 + 3].core
    layout.cell("TOP").shapes(layout.layer(*METAL)).insert(db.Box(x - 150, y - 150, x + 150, y + 150))
    assert plan(layout, tmp_path) == tiles
    assert 1 <= sum(old != new for old, new in zip(before, windows(layout, tiles), strict=True)) <= 4


def test_blocks_at_the_corners_of_a_field_take_a_tile_each(layout, tmp_path):
    block = cell(layout, "BLOCK", 3000, 3000)
    for x, y in (0, 0), (25_997_000, 32_997_000):
        place(layout.cell("TOP"), block, x, y)
    assert len(plan(layout, tmp_path, Tiling(4 * SIDE, 1600, 400), grid_nm=0.25)) == 2
    with pytest.raises(InputError, match="21 mm from the origin"):
        plan(layout, tmp_path, Tiling(100 * SIDE, 40_000, 10_000), grid_nm=0.01)
