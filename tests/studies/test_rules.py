import csv

import pytest

import fullchip
from fullchip.recipe.files import changed

QUADRUPOLE = {"source.shape": "quadrupole", "source.pole_opening_deg": 35, "model.reach_nm": 900}


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def derived(tmp_path_factory):
    return fullchip.derive_rules("arfi-via", out=tmp_path_factory.mktemp("rules"), overrides=QUADRUPOLE)


def test_rules_for_new_optics_narrow_an_isolated_contacts_band(derived, write_boxes, tmp_path):
    layout = write_boxes(tmp_path / "contact.oas", {(1, 0): [(0, 0, 65, 65)]})
    recipes = {"bare": changed(derived.recipe, {"assist.enabled": False}), "ruled": derived.folder / "recipe.toml"}
    bare, ruled = (fullchip.correct_layout(layout, layer="1/0", recipe=r, out=tmp_path / n) for n, r in recipes.items())
    assert ruled.passed
    assert ruled.metrics["pv_band_nm"]["mean"] <= 0.6 * bare.metrics["pv_band_nm"]["mean"]
    assert derived.bare_pv_band_nm == pytest.approx(bare.metrics["pv_band_nm"]["mean"], rel=0.05)


def test_the_seed_lies_on_the_plateau_and_the_widest_assist_is_at_the_print_limit(derived):
    ring = derived.rings[0]
    assert ring["plateau_from_nm"] < ring["distance_nm"] < ring["plateau_to_nm"] < ring["forbidden_nm"]
    sweep = [row for row in rows(derived.folder / "width.csv") if row["ring"] == "1"]
    margin = derived.recipe.assist.print_margin
    assert all(float(row["headroom"]) >= margin for row in sweep if float(row["width_nm"]) <= ring["widest_nm"])
    assert float(sweep[-1]["headroom"]) < margin


def test_plots_and_tables_are_written(derived):
    for name in ("sensitivity", "sweeps", "pitch"):
        assert (derived.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    isolated = rows(derived.folder / "pitch.csv")[-1]
    assert float(isolated["assisted_dof_nm"]) > float(isolated["bare_dof_nm"])


def test_dark_lines_get_as_many_rings_as_asked(tmp_path):
    result = fullchip.derive_rules("arfi-poly", out=tmp_path, rings=1)
    assert len(fullchip.load_recipe(tmp_path / "recipe.toml").assist.distances_nm) == 1
    assert result.assisted_pv_band_nm < 0.8 * result.bare_pv_band_nm


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rings": 0}, "--rings 0"),
        ({"size_nm": 5}, "--size 5"),
        ({"feature": "ring"}, "assist.feature"),
        ({"overrides": {"assist.min_width_nm": 90}}, "without printing"),
        ({"overrides": {"opc.max_move_nm": 1}}, "cannot be sized"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_folder(options, cause, tmp_path):
    with pytest.raises(fullchip.InputError, match=cause):
        fullchip.derive_rules("arfi-via", out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_its_own_recipe_is_not_overwritten(derived):
    with pytest.raises(fullchip.InputError, match="overwrite the input"):
        fullchip.derive_rules(derived.folder / "recipe.toml", out=derived.folder)
