"""What a report shows besides the metrics, and which hotspots it lists."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from PIL.Image import Image

from fullchip.arrays import Floats
from fullchip.layout.write.lyrdb import Hotspot
from fullchip.recipe.settings import Recipe
from fullchip.recipe.waivers import Waiver
from fullchip.report.summary import Metrics
from fullchip.verify.hotspots.register import COMMONEST, Group

SEVERITIES = ("fault", "limit", "warning", "waived", "note")


class View(NamedTuple):
    """A picture of a square of the chip. Hotspots that lie close together share one."""

    picture: Image
    centre_um: tuple[float, float]
    side_um: float


@dataclass(frozen=True)
class Listing:
    """The hotspots of a layer, or of a check between layers."""

    groups: Sequence[Group] = ()  # in the order of `ranked`
    views: Mapping[Hotspot, View] = field(default_factory=dict)
    unlisted: int = 0  # hotspots in other groups
    key: Mapping[str, str] = field(default_factory=dict)  # the pictures' colours, by name
    title: str = ""  # of the check


@dataclass(frozen=True)
class Head:
    """What was judged."""

    title: str
    description: str
    facts: Mapping[str, str]  # such as the layout, the mask and the recipe
    command: str
    out: str  # the folder, as a word for the shell
    klayout_command: str


class WaiverUse(NamedTuple):
    waiver: Waiver
    accepted: int  # hotspots


@dataclass(frozen=True)
class Review:
    """Of one layer."""

    head: Head
    metrics: Metrics
    recipe: Recipe
    listing: Listing
    maps: Mapping[str, Floats] = field(default_factory=dict)
    waivers: Sequence[WaiverUse] = ()


@dataclass(frozen=True)
class SetReview:
    head: Head
    metrics: Metrics
    layers: Mapping[str, Review]  # the corrected ones
    checks: Sequence[Listing]
    waivers: Sequence[WaiverUse]  # of the checks' hotspots


def in_turns(groups: Iterable[Group]) -> list[tuple[int, Group]]:
    """Each group with its turn, in that order: the first of every kind, then the second of every kind, and so on."""
    seen, turns = Counter[tuple[str, str]](), []
    for group in groups:
        kind = group.worst.kind, group.worst.severity
        turns.append((seen[kind], group))
        seen[kind] += 1
    return sorted(turns, key=lambda turn: (turn[0], SEVERITIES.index(turn[1].worst.severity)))


def ranked(groups: Iterable[Group]) -> list[Group]:
    """Those that a report lists: by severity, with the kinds taking turns so that a rare one is not buried."""
    seen, kept = Counter[bool](), []
    for _, group in in_turns(groups):
        seen[is_waived := group.worst.severity == "waived"] += 1
        if group.marks_um or seen[is_waived] <= COMMONEST:
            kept.append(group)
    return sorted(kept, key=lambda group: SEVERITIES.index(group.worst.severity))
