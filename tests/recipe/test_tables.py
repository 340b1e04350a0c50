import pytest

from fullchip import InputError, load_recipe
from fullchip.recipe.tables import read_grid

GRID = "0,0.5,0\n0.25,1,0.25\n0,0.75,0\n"


def grid(text, folder):
    (folder / "grid.txt").write_text(text, "utf-8")
    return read_grid(folder / "grid.txt", "map").tolist()


@pytest.mark.parametrize("separator", [";", "\t", "  "])
@pytest.mark.parametrize("point", ".,")
def test_a_grid_reads_the_same_with_any_separator(separator, point, tmp_path):
    text = "Source 3 x 3\n\n" + GRID.replace(",", separator).replace(".", point)
    assert grid(text, tmp_path) == grid(GRID, tmp_path) == [[0, 0.5, 0], [0.25, 1, 0.25], [0, 0.75, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace("0.5", "O.5"), "line 1: 'O.5'"),
        (GRID + "1,1\n", "line 4: 2 values"),
        ("#DIV/0!" + GRID[1:], "line 1: '#DIV/0!'"),
        ("none", "no row of numbers"),
    ],
)
def test_no_row_of_a_grid_is_dropped(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        grid(text, tmp_path)


def test_a_recipe_may_be_typed_in_any_letter_case(tmp_path):
    (tmp_path / "a.toml").write_bytes('# 5 µm\nEXTENDS = " KrF-Via"\n[ Source ]\nShape = "Dipole "'.encode("latin-1"))
    assert load_recipe(tmp_path / "a.toml") == load_recipe("krf-via", {"source.shape": "dipole"})
    (tmp_path / "a.toml").write_text('extends = "iline"\n[optics]\nna = 0.5\nNA = 0.6')
    with pytest.raises(InputError, match=r"optics\.na is given twice"):
        load_recipe(tmp_path / "a.toml")
