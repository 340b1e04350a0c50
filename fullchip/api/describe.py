"""Looking into a layout file."""

from functools import partial
from pathlib import Path

from fullchip.api.inputs import Layout, takes_layouts
from fullchip.layout.read.drawing import describe
from fullchip.layout.read.isolation import isolated
from fullchip.layout.sources import LayoutInfo


@takes_layouts(layout=None)
def describe_layout(layout: Layout) -> LayoutInfo:
    """The top cells, layers, shape counts and database unit of a GDSII, OASIS or .glp file, or of shapes."""
    return isolated(partial(describe, Path(layout)), str(layout))[0]
