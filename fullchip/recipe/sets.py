"""The set file: the layers of a mask set, their recipes, and the checks between them."""

import difflib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError
from pydantic_core import ErrorDetails

from fullchip.errors import InputError
from fullchip.recipe.checks import Check
from fullchip.recipe.files import Table, parsed_toml, pipelines_folder
from fullchip.recipe.section import Section

FORMAT_VERSION = 1
_NAME_LETTERS = 40
_NAME = re.compile(r"\w([\w +-]*[\w+-])?")  # without a dot, it cannot be taken for one of the set's files


class SetLayer(Section):
    """Its keys are the options of `fullchip run`. Without a recipe it is taken as drawn."""

    layer: str
    recipe: str | None = None
    overrides: dict[str, Any] = Field(default_factory=dict)
    waivers: str | None = None
    keep_layer: str | None = None
    no_assist_layer: str | None = None
    tolerance_layers: dict[str, float | tuple[float, float] | str] = Field(default_factory=dict)


class MaskSet(Section):
    """Its paths are relative to its file."""

    format: Literal[1] = 1
    description: str = ""
    layout: str | None = None
    cell: str | None = None
    waivers: str | None = None  # of the checks' hotspots
    layers: dict[str, SetLayer]
    checks: tuple[Check, ...] = ()


def find_set(name: str | Path) -> Path:
    """A file, or else a shipped set."""
    shipped = {path.stem: path for path in sorted((pipelines_folder() / "sets").glob("*.toml"))}
    if not Path(name).is_file() and str(name) not in shipped:
        raise InputError(f"{name} is neither a set file nor a shipped set; give a path or one of {', '.join(shipped)}")
    return Path(name) if Path(name).is_file() else shipped[str(name)]


def read_set(path: Path) -> MaskSet:
    what = f"set file {path}"
    table = _tidied(parsed_toml(path, what), what)
    if isinstance(version := table.get("format"), int) and version > FORMAT_VERSION:
        raise InputError(f"{what} has format {version}, newer than {FORMAT_VERSION}; upgrade fullchip")
    try:
        found = MaskSet.model_validate(table)
    except ValidationError as error:
        problems = dict.fromkeys(map(_explained, error.errors()))  # each type that a key may have gives an error
        raise InputError(f"{what}: {'; '.join(problems)} (see docs/mask-sets.md)") from None
    if problem := _names_problem(found.layers) or _recipes_problem(found) or _checks_problem(found):
        raise InputError(f"{what}: {problem}")
    return found


def _tidied(table: Table, what: str) -> Table:
    """With keys and kinds in lower case, and no stray spaces. The layers' names keep their case."""
    tidy: Table = _plain(table, what)
    if isinstance(layers := tidy.get("layers"), dict):
        tidy["layers"] = {name: _plain(layer, what) for name, layer in _plain(layers, what, keeps_case=True).items()}
    if isinstance(checks := tidy.get("checks"), list):
        tidy["checks"] = [_plain(check, what) for check in checks]
    return tidy


def _plain(table: Any, what: str, keeps_case: bool = False) -> Any:
    if not isinstance(table, dict):
        return table
    plain = {}
    for given, value in table.items():
        if (key := given.strip() if keeps_case else given.strip().lower().replace("-", "_")) in plain:
            raise InputError(f"{what}: {key} is given twice, in different spellings; remove one")
        plain[key] = (value.lower() if key == "kind" else value).strip() if isinstance(value, str) else value
    return plain


def _explained(error: ErrorDetails) -> str:
    section, *inner = error["loc"]
    where, keys, known = "", error["loc"], list(MaskSet.model_fields)
    if section == "layers" and inner:
        where, keys, known = f"layer {inner[0]}: ", tuple(inner[1:]), list(SetLayer.model_fields)
    elif section == "checks" and inner:  # after a check's number comes its kind
        where, keys, known = f"check {int(inner[0]) + 1}: ", tuple(inner[2:]), _check_keys(*inner[1:2])
    key = ".".join(map(str, keys))
    match error["type"]:
        case "extra_forbidden":
            return f"{where}unknown key {key}{_nearest(key, known)}"
        case "missing":
            return f"{where}{key} is missing"
        case "union_tag_not_found":
            return f"{where}kind is missing"
        case "union_tag_invalid":
            return f"{where}unknown kind {error['ctx']['tag']}; give one of {error['ctx']['expected_tags']}"
        case "model_type" if section == "layers":
            return f'{where}write a table, such as {{ layer = "11/0", recipe = "arfi-metal" }}'
        case "string_type" if key.endswith("layer"):
            return f'{where}{key} = {error["input"]!r}: write LAYER/DATATYPE in quotes, such as "11/0"'
        case "dict_type" if key == "layers":
            return "start the layers with [layers], in single brackets"
        case "tuple_type" | "model_attributes_type" if section == "checks" and len(inner) < 2:
            return "start each check with [[checks]], in double brackets"
        case _ if key.startswith("by."):
            return f'{where}by must name a layer in quotes, or list some, such as ["active", "poly"]'
        case _ if key.startswith("tolerance_layers."):
            return f"{where}the tolerance of {keys[1]} must be a number of nm, or two, such as [1, 3]"
        case "value_error":
            return f"{where}{error['ctx']['error']}"
        case _:
            return f"{where}{key} = {error['input']!r}: {error['msg'].replace('Input should', 'it should')}"


def _check_keys(kind: object = None) -> list[str]:
    models = MaskSet.model_json_schema()["$defs"].values()
    return [
        key for one in models if one["properties"].get("kind", {}).get("const") == kind for key in one["properties"]
    ]


def _nearest(word: str, known: Collection[str]) -> str:
    spellings = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), spellings, 1)
    return f" (did you mean {spellings[near[0]]}?)" if near else f" (give one of {', '.join(known)})"


def _names_problem(names: Collection[str]) -> str | None:
    """A layer's name is its folder's, also on a disk that ignores letter case."""
    seen: dict[str, str] = {}
    for name in names:
        if len(name) > _NAME_LETTERS or not _NAME.fullmatch(name):
            return (
                f"the layer name {name!r} cannot name a folder; start with a letter or digit, and use at most "
                f"{_NAME_LETTERS} letters, digits, spaces, +, - and _"
            )
        if (twin := seen.setdefault(name.casefold(), name)) != name:
            return f"the layers {twin} and {name} differ only in letter case, so their folders could clash; rename one"
    return None


def _recipes_problem(found: MaskSet) -> str | None:
    for name, layer in found.layers.items():
        if layer.recipe is None and (idle := sorted(layer.model_fields_set - {"layer"})):
            return (
                f"layer {name} has {idle[0]} but no recipe, so it is taken as drawn; give a recipe, or remove the key"
            )
    if all(layer.recipe is None for layer in found.layers.values()):
        return 'no layer has a recipe, so there is no mask to make; give one, as in recipe = "arfi-metal"'
    return None


def _checks_problem(found: MaskSet) -> str | None:
    for number, check in enumerate(found.checks, 1):
        for name in check.layers:
            if name not in found.layers:
                return f"check {number} ({check.kind}): [layers] has no layer {name}{_nearest(name, found.layers)}"
    return None
