"""What the rest of the flow asks of a model of self-assembly, and the built-in one."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Protocol

import numpy as np

from fullchip.arrays import Floats
from fullchip.dsa.copolymer import Film
from fullchip.errors import InputError
from fullchip.recipe.methods import Dsa

_COARSER = 2  # pixels for annealing, which only has to find which holes form


class DsaModel(Protocol):
    def holes(self, guide: Sequence[Floats], start: Floats | int) -> list[Floats]:
        """The outlines of the holes that form in one opening. Outlines are arrays (n, 2) of points in nm.

        The guide is its outer outline, then any inner ones. `start` is either rows of x, y and diameter, the holes to
        relax from, or the seed of a random start. The same arguments must give the same holes.
        """


@dataclass(frozen=True)
class PhaseField:
    settings: Dsa

    def holes(self, guide: Sequence[Floats], start: Floats | int) -> list[Floats]:
        polymer = self.settings.copolymer
        film = Film(guide, polymer)
        if isinstance(start, int):
            coarse = Film(guide, polymer, _COARSER * polymer.pixel_nm)
            field = film.taken_from(coarse, coarse.annealed(np.random.default_rng(start)))
        else:
            field = film.seeded(start)
        return film.holes(film.relaxed(field))


def simulator_of(settings: Dsa) -> DsaModel:
    simulator = _maker(settings)(settings)
    if not callable(getattr(simulator, "holes", None)):
        raise InputError(
            f"dsa.simulator = {settings.simulator!r} must give an object with a method holes(guide, start)"
        )
    return simulator


def simulator_version(settings: Dsa) -> str:
    """A hash of the files that name and define the model, so that an edit to either meets no stale result."""
    maker = _maker(settings)
    named = import_module(settings.simulator.partition(":")[0] or __name__)
    files = {getattr(module, "__file__", None) for module in (named, inspect.getmodule(maker))}
    contents = (Path(file).read_bytes() for file in sorted(filter(None, files)) if Path(file).is_file())
    return hashlib.sha256(b"".join(contents)).hexdigest()[:16]


def _maker(settings: Dsa) -> Callable[[Dsa], DsaModel]:
    if not settings.simulator:
        return PhaseField
    module, name = settings.simulator.split(":")
    try:
        maker: Callable[[Dsa], DsaModel] = getattr(import_module(module), name)
    except (ImportError, AttributeError, TypeError) as error:
        raise InputError(
            f"dsa.simulator = {settings.simulator!r} cannot be loaded ({error}); install it on every worker"
        ) from None
    if not callable(maker):
        raise InputError(f"dsa.simulator = {settings.simulator!r} must name a class or function that makes the model")
    return maker
