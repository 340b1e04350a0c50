"""A method is a list of steps. Each maps a stage over tiles, or reduces their small summaries for the whole chip."""

from collections.abc import Callable

from fullchip.chip.flow import Flow, Step
from fullchip.chip.methods import edges, inverse, phases, repair

_METHODS: dict[str, Callable[[Flow], list[Step]]] = {"opc": edges.steps, "ilt": inverse.steps, "altpsm": phases.steps}


def steps_of(flow: Flow) -> list[Step]:
    """What lies between the partition and the last verification. The first step reads only a tile's own window."""
    recipe = flow.job.recipe
    return _METHODS[recipe.method](flow) + (repair.steps(flow) if recipe.repair.enabled else [])
