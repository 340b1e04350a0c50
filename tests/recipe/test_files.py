import re
from pathlib import Path

import pytest

from fullchip.errors import InputError
from fullchip.recipe.files import changed, list_recipes, load_recipe, parse_overrides, recipe_text
from fullchip.recipe.reference import declared_keys, with_reference

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"


@pytest.fixture
def write(tmp_path):
    def written(text, name="recipe.toml", encoding="utf-8"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("name", "tone"), [("arfi-metal", 1), ("arfi-poly", -1), ("arfi-via", 1), ("euv-metal", 1), ("krf-metal", -1)]
)
def test_a_shipped_recipe_loads_and_survives_a_round_trip(name, tone, write):
    recipe = load_recipe(name)
    assert recipe.mask.tone == tone
    assert load_recipe(write(recipe_text(recipe))) == recipe


def test_defaults_scale_with_the_optics_and_given_values_do_not():
    metal, dry = load_recipe("arfi-metal"), load_recipe("arfi-metal", {"optics.na": 0.675})
    assert dry.opc.fragment_nm == pytest.approx(2 * metal.opc.fragment_nm)
    assert dry.verify.corner_zone_nm == metal.verify.corner_zone_nm
    assert dry.opc.iterations == metal.opc.iterations
    assert changed(metal, {"optics.na": 1.3}).opc == metal.opc


def test_a_key_comes_from_the_override_then_the_file_then_its_parents(write):
    write('extends = "arfi-via"\n[opc]\niterations = 5\nfeedback = -0.1\ntolerance_nm = 1', "base/parent.toml")
    write('extends = "parent.toml"\n[opc]\niterations = 6\nfeedback = -0.2', "base/child.toml")
    recipe = load_recipe(write('extends = "base/child.toml"'), {"opc.iterations": 7})
    assert (recipe.opc.iterations, recipe.opc.feedback, recipe.opc.tolerance_nm) == (7, -0.2, 1)
    assert recipe.source == load_recipe("arfi-via").source


def test_an_override_is_toml_or_a_bare_word():
    settings = ["opc.controller=table", "opc.feedback_table.run = [-0.1, -0.2]", "assist.enabled=false"]
    recipe = load_recipe("arfi-via", parse_overrides(settings))
    assert (recipe.opc.controller, recipe.opc.feedback_table.run, recipe.assist.enabled) == (
        "table",
        (-0.1, -0.2),
        False,
    )


@pytest.mark.parametrize("setting", ["opc.iterations", "=3", "opc.iterations="])
def test_an_override_needs_a_key_and_a_value(setting):
    with pytest.raises(InputError, match="write KEY=VALUE"):
        parse_overrides([setting])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_saved_by_other_systems_are_read(encoding, newline, write):
    text = f'extends = "arfi-via"{newline}description = "5 µm"{newline}'
    assert load_recipe(write(text, encoding=encoding)).description == "5 µm"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "is empty"),
        ("[optics", "is not valid TOML"),
        ("PK\x03\x04", "save it as UTF-8"),
        ("[resist]\nthreshold = 0,3", "decimals with a point"),
        ("format = 2", "upgrade fullchip"),
        ('extends = "recipe.toml"', "extends itself"),
        ('extends = "absent.toml"', "absent.toml is neither a file nor a shipped recipe"),
        ('extends = ["arfi-via"]', "must be one name in quotes"),
        ('[opc]\nextends = "arfi-via"', "extends belongs before the first [section]"),
        ("[optics]\nna = 0.5", "optics.wavelength_nm is missing"),
        ('extends = "arfi-via"\nopc = 3', "opc = 3: it is a section"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, message, write):
    with pytest.raises(InputError, match=re.escape(message)):
        load_recipe(write(text, encoding="latin-1"))


def test_signs_pasted_from_a_document_are_named(write):
    with pytest.raises(InputError, match="no-break spaces or typeset minus signs"):
        load_recipe(write("[mask]\nfield_amplitude =\u00a0\u22120.24"))


def test_an_unknown_name_lists_the_list_recipes():
    with pytest.raises(InputError, match=", ".join(list_recipes())):
        load_recipe("arf-metal")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("opc.iteratons", 3, "unknown key opc.iteratons (did you mean opc.iterations?)"),
        ("assists.enabled", True, "did you mean assist.enabled?"),
        ("zzz", 1, "docs/recipes.md lists them"),
        ("opc.iterations", -1, "opc.iterations = -1: it should be greater than or equal to 0"),
        ("opc.iterations", True, "opc.iterations = true: it should be a number"),
        ("opc.controller", "pid", "'dynamic', 'constant' or 'table'"),
        ("resist.blur_nm", float("nan"), "finite"),
        ("assist.widths_nm", 30, "it should be a list, such as [30]"),
        ("optics.na", 1.5, "must be below immersion_index"),
        ("optics.reduction", 1, "must be below reduction"),
        ("resist.index", 1.2, "must be below resist.index"),
        ("source.sigma_in", 0.95, "in [source], sigma_in (0.95) must be below sigma_out"),
        ("mask.field_amplitude", -1, "must differ in size"),
        ("mask.grid_nm", 25, "must not exceed min_width_nm"),
        ("resist.threshold", 0.05, "between the intensities"),
        ("model.reach_nm", 100, "must be 500 to 3000"),
        ("tiles.halo_nm", 500, "must be at least model.reach_nm"),
        ("assist.widths_nm", [30] * 9, "one entry each for every ring"),
        ("assist", {"distances_nm": [85], "widths_nm": [30], "forbidden_nm": [50]}, "must rise in turn"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_recipe("arfi-metal", {key: value})


def test_the_manual_is_current():
    page = PAGE.read_text("utf-8")
    assert page == with_reference(page), "run: python -m fullchip.recipe.reference docs/recipes.md"
    assert all(field.description for field in declared_keys().values())
    assert all(f"`{name}`" in page for name in list_recipes())
