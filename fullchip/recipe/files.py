"""Finding, reading, overriding and writing recipes."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from fullchip.errors import InputError
from fullchip.recipe.settings import FORMAT_VERSION, Recipe

Table = dict[str, Any]


def shipped_recipes() -> dict[str, Path]:
    """The ready recipes by name. They lie in the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "pipelines" if (package / "pipelines").is_dir() else package.parent / "pipelines"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_recipe(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """A shipped recipe or a TOML file, with dotted keys such as `opc.iterations` overridden."""
    return _validated(_read(_find(str(name), Path()), ()), overrides or {}, f"recipe {name}")


def changed(recipe: Recipe, overrides: Mapping[str, Any]) -> Recipe:
    """The recipe with some dotted keys set. Its other values stay, scaled defaults included."""
    return _validated(recipe.model_dump(mode="json"), overrides, "recipe")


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
    """Every key with its value, as TOML that reads back to the same recipe."""
    return tomli_w.dumps(recipe.model_dump(mode="json"))


def _find(name: str, folder: Path) -> Path:
    shipped = shipped_recipes()
    if name in shipped:
        return shipped[name]
    if (folder / name).is_file():
        return folder / name
    raise InputError(f"recipe {name} is neither a file nor a shipped recipe; give a path or one of {', '.join(shipped)}")


def _read(path: Path, children: tuple[Path, ...]) -> Table:
    if path.resolve() in children:
        raise InputError(f"recipe {path} extends itself; remove one `extends` from the loop")
    try:
        data = path.read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        table = tomllib.loads("\n".join(data.decode("utf-16" if wide else "utf-8-sig").splitlines()))
    except OSError as error:
        raise InputError(f"recipe {path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"recipe {path} is not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"recipe {path} is not valid TOML: {error}") from None
    if not table:
        raise InputError(f'recipe {path} is empty; start it with a line such as extends = "arfi-metal"')
    if isinstance(version := table.get("format"), int) and version > FORMAT_VERSION:
        raise InputError(f"recipe {path} has format {version}, newer than {FORMAT_VERSION}; upgrade fullchip")
    if "extends" not in table:
        return table
    parent = _find(str(table.pop("extends")), path.parent)
    return _overlaid(_read(parent, (*children, path.resolve())), table)


def _overlaid(base: Table, top: Table) -> Table:
    both = {key for key, value in top.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | top | {key: _overlaid(base[key], top[key]) for key in both}


def _validated(table: Table, overrides: Mapping[str, Any], what: str) -> Recipe:
    for key, value in overrides.items():
        first, *rest = key.split(".")
        for part in reversed(rest):
            value = {part: value}
        table = _overlaid(table, {first: value})
    try:
        return Recipe.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{what}: " + "; ".join(map(_explained, error.errors()))) from None


def _explained(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    match error["type"]:
        case "extra_forbidden":
            value = error["input"]
            while isinstance(value, dict) and value:  # an unknown section: name its first key
                name, value = next(iter(value.items()))
                key += f".{name}"
            near = difflib.get_close_matches(key.lower(), _keys(Recipe), 1)
            return f"unknown key {key}" + (f" (did you mean {near[0]}?)" if near else " (docs/recipes.md lists them)")
        case "missing":
            return f"{key} is missing (set it, or extend a recipe that does)"
        case "value_error":
            return (f"in [{key}], " if key else "") + str(error["ctx"]["error"])
        case _:
            return f"{key} = {error['input']!r}: {error['msg'].replace('Input should', 'it should')}"


def _keys(section: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        kind = (*get_args(field.annotation), field.annotation)[0]
        nested = isinstance(kind, type) and issubclass(kind, BaseModel)
        keys += _keys(kind, f"{prefix}{name}.") if nested else [prefix + name]
    return keys
