"""Finding, reading, overriding and writing recipes."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, get_origin

import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fullchip.errors import InputError
from fullchip.recipe.attachments import with_attachments
from fullchip.recipe.reference import declared_keys
from fullchip.recipe.settings import FORMAT_VERSION, Recipe
from fullchip.recipe.tables import read_text

Table = dict[str, Any]
_LOOKALIKES = {"\u00a0": "no-break spaces", "\u201c": "curly quotes", "\u2212": "typeset minus signs"}


def pipelines_folder() -> Path:
    """Of the shipped recipes and sets: in the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "pipelines" if (package / "pipelines").is_dir() else package.parent / "pipelines"


def list_recipes() -> dict[str, Path]:
    """The ready recipes by name."""
    return {path.stem: path for path in sorted(pipelines_folder().glob("*.toml"))}


def load_recipe(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """A shipped recipe or a TOML file, with dotted keys such as `opc.iterations` overridden."""
    return _validated(_read(find_recipe(str(name), Path()), ()), overrides or {}, f"recipe {name}")


def changed(recipe: Recipe, overrides: Mapping[str, Any]) -> Recipe:
    """The recipe with some dotted keys set. Its other values stay, scaled defaults included."""
    return _validated(recipe.model_dump(mode="json"), overrides, "recipe")


def recipe_from_keys(keys: Mapping[str, Any]) -> Recipe:
    """A recipe from dotted keys alone."""
    return _validated({}, keys, "recipe")


def parse_overrides(settings: Iterable[str]) -> Table:
    """`KEY=VALUE` texts. A value is read as TOML, or else as a bare word."""
    overrides = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals and text):
            raise InputError(f"--set {setting}: write KEY=VALUE, such as opc.iterations=12")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def recipe_text(recipe: Recipe) -> str:
    """Every key that has a value, as TOML that reads back to the same recipe."""
    return tomli_w.dumps(recipe.model_dump(mode="json", exclude_none=True))


def parsed_toml(path: Path, what: str) -> Table:
    text = read_text(path, what)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        pasted = " or ".join(dict.fromkeys(name for sign, name in _LOOKALIKES.items() if sign in text))
        hint = f"; it holds {pasted}, so type those again in plain ASCII" if pasted else ""
        if not pasted and re.search(r"= *-?\d+,\d", text):
            hint = "; write decimals with a point, not a comma"
        raise InputError(f"{what} is not valid TOML: {error}{hint}") from None


def find_recipe(name: str, folder: Path) -> Path:
    """A shipped recipe, or else a file in the folder."""
    shipped = list_recipes()
    if name in shipped:
        return shipped[name]
    if (folder / name).is_file():
        return folder / name
    if name.strip().lower() in shipped:
        return shipped[name.strip().lower()]
    raise InputError(
        f"recipe {name} is neither a file nor a shipped recipe; give a path or one of {', '.join(shipped)}"
    )


def _read(path: Path, children: tuple[Path, ...]) -> Table:
    if path.resolve() in children:
        raise InputError(f"recipe {path} extends itself; remove one `extends` from the loop")
    table = _tidied(parsed_toml(path, f"recipe {path}"), f"recipe {path}")
    if not table:
        raise InputError(f'recipe {path} is empty; start it with a line such as extends = "arfi-metal"')
    if isinstance(version := table.get("format"), int) and version > FORMAT_VERSION:
        raise InputError(f"recipe {path} has format {version}, newer than {FORMAT_VERSION}; upgrade fullchip")
    table = with_attachments(table, path.parent)
    if "extends" not in table:
        return table
    if not isinstance(parent := table.pop("extends"), str):
        raise InputError(f'recipe {path}: extends must be one name in quotes, such as extends = "arfi-metal"')
    return _overlaid(_read(find_recipe(parent, path.parent), (*children, path.resolve())), table)


def _tidied(table: Table, what: str, section: str = "") -> Table:
    """With keys, and the words that choose among options, in lower case and without stray spaces."""
    tidy, fields = {}, declared_keys()
    for given, value in table.items():
        name = given.strip().lower()
        if name in tidy:
            raise InputError(f"{what}: {section}{name} is given twice, in different spellings; remove one")
        if isinstance(value, dict):
            value = _tidied(value, what, f"{section}{name}.")
        elif isinstance(value, str) and (field := fields.get(section + name)) is not None:
            value = value.strip().lower() if get_origin(field.annotation) is Literal else value
        tidy[name] = value
    return tidy


def _overlaid(base: Table, top: Table) -> Table:
    both = {key for key, value in top.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | top | {key: _overlaid(base[key], top[key]) for key in both}


def _validated(table: Table, overrides: Mapping[str, Any], what: str) -> Recipe:
    for key, value in overrides.items():
        first, *rest = key.split(".")
        for part in reversed(rest):
            value = {part: value}
        table = _overlaid(table, with_attachments(_tidied({first: value}, what), Path()))
    for key, field in declared_keys().items():  # the validation would take `true` for 1
        if field.annotation in (int, float, float | None) and isinstance(value := _value_at(table, key), bool):
            raise InputError(f"{what}: {key} = {str(value).lower()}: it should be a number")
    try:
        return Recipe.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{what}: " + "; ".join(map(_explained, error.errors()))) from None


def _value_at(value: Any, key: str) -> Any:
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def _explained(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    match error["type"]:
        case "extra_forbidden" if key.endswith(".extends"):
            return "extends belongs before the first [section]; move it to the top"
        case "extra_forbidden":
            value = error["input"]
            while isinstance(value, dict) and value:  # an unknown section: name its first key
                name, value = next(iter(value.items()))
                key += f".{name}"
            near = difflib.get_close_matches(key.lower(), list(declared_keys()), 1)
            return f"unknown key {key}" + (f" (did you mean {near[0]}?)" if near else " (docs/recipes.md lists them)")
        case "missing":
            return f"{key} is missing (set it, or extend a recipe that does)"
        case "model_type":
            return f"{key} = {error['input']!r}: it is a section; set a key in it, as {key}.KEY"
        case "tuple_type":
            return f"{key} = {error['input']!r}: it should be a list, such as [{error['input']}]"
        case "value_error":
            return (f"in [{key}], " if key else "") + str(error["ctx"]["error"])
        case _:
            return f"{key} = {error['input']!r}: {error['msg'].replace('Input should', 'it should')}"
