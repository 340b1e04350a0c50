"""A method is a list of steps. Each maps a stage over tiles, or reduces their small summaries for the whole chip."""

from collections.abc import Callable

from fullchip.chip.flow import Flow, Step
from fullchip.chip.methods import edges

_METHODS: dict[str, Callable[[Flow], list[Step]]] = {"opc": edges.steps}


def steps_of(flow: Flow) -> list[Step]:
    """What lies between the partition and the last verification. The first step reads only a tile's own window."""
    return _METHODS[flow.job.recipe.method](flow)
