"""How the public functions take layouts that are Python objects."""

import inspect
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from fullchip.layout.objects.snapshot import Snapshot
from fullchip.layout.read.isolation import isolated
from fullchip.layout.sources import parse_layers

P = ParamSpec("P")
R = TypeVar("R")

# A file's path, a KLayout Layout, Cell or Region, a gdstk Library or Cell, shapely geometry, or (n, 2) arrays in µm.
Layout = Any


def takes_layouts(**layer_arguments: str | None) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """The function gets a `Snapshot` for each of the named arguments that is no path, and can treat it as one.

    Each name comes with that of the argument that chooses its layers, if there is one.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @wraps(function)
        def with_files(*args: P.args, **kwargs: P.kwargs) -> R:
            call = signature.bind(*args, **kwargs)
            with ExitStack() as naming:
                for name, layer_argument in layer_arguments.items():
                    given = call.arguments.get(name)
                    if given is None and signature.parameters[name].default is None:
                        continue
                    layers = kwargs.get(layer_argument or "")
                    call.arguments[name] = file = _as_file(given, name, layers, layer_argument or "")
                    if isinstance(file, Snapshot):
                        naming.enter_context(file.named())
                return function(*call.args, **call.kwargs)

        return with_files

    return decorate


def reading(layout: Layout, call: Callable[[], R]) -> R:
    """The result of a call that reads the layout. Only a user's file needs a process of its own, which takes time."""
    return call() if isinstance(layout, Snapshot) else isolated(call, str(layout))[0]


def _as_file(given: Layout, name: str, layers: Any, layer_argument: str) -> str | os.PathLike[str]:
    if isinstance(given, str | os.PathLike):
        return given
    from fullchip.layout.objects.kinds import snapshot_of  # a run from a file starts sooner without its libraries

    named = () if layers is None else parse_layers(layers, f"--{layer_argument.replace('_', '-')}")
    return snapshot_of(given, name, *named[:1])
