"""A method is a list of steps. Each maps a stage over tiles, or reduces their small summaries for the whole chip."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fullchip.chip.flow import Flow, Step
from fullchip.chip.methods import edges, inverse, phases, repair

_STEPS: dict[str, Callable[[Flow], list[Step]]] = {"opc": edges.steps, "ilt": inverse.steps, "altpsm": phases.steps}


class Method(NamedTuple):
    steps: list[Step]  # between the partition and the last verification; the first reads only a tile's own window
    conclude: Callable[[Flow, Path], None] = lambda flow, folder: None  # after it, with a folder for further files


def method_of(flow: Flow, makes_mask: bool = True) -> Method:
    """For a given mask, only the steps that make the target remain."""
    recipe = flow.job.recipe
    if recipe.method == "dsa":
        from fullchip.chip.methods.assembly import SelfAssembly  # other runs need not load its libraries

        method = SelfAssembly()
        return Method(method.prepare(flow) + (method.steps(flow) if makes_mask else []), method.conclude)
    if not makes_mask:
        return Method([])
    return Method(_STEPS[recipe.method](flow) + (repair.steps(flow) if recipe.repair.enabled else []))
