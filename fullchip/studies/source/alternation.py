"""Source and masks in turn: a forecast proposes a source, and a true correction of the clips judges it."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from fullchip.errors import InputError
from fullchip.litho.optics.abbe import SourceGroups
from fullchip.litho.process import Process
from fullchip.litho.resist import Resist
from fullchip.litho.trial import with_source
from fullchip.recipe.files import changed
from fullchip.recipe.settings import Recipe
from fullchip.studies.source.clips import Clip, representatives
from fullchip.studies.source.forecast import Forecast
from fullchip.studies.source.illuminator import Illuminator
from fullchip.studies.source.trials import Progress, Trial
from fullchip.studies.sraf_rules.table import study_rules

_HELD_OUT = 3  # one clip in so many
_CHOSEN = 8  # of so many clips, one is used for being the worst, and one for being typical
_STEPS = {  # the factors by which keys are tried, each way
    "assist.dof_goal_nm": 1.15,
    "resist.threshold": 1.06,
    "assist.distances_nm": 1.07,
    "assist.widths_nm": 1.15,
    "assist.extension_nm": 1.6,
    "assist.shared_within_nm": 1.3,
    "assist.clearance_nm": 1.2,
    "assist.meef_goal": 1.12,
}
_MOST_STEPS = 3
_FINALISTS = 4
_LEAST_ITERATIONS = 24  # of the written recipe: a pattern that no clip holds may settle slowly in the new light
_NOISE = 0.01  # of the cost: a smaller gain is none
_FIGURES = "common DOF {common_dof_nm:.0f} nm, mean PV band {mean_pv_band_nm:.2f} nm, hotspots {hotspots}"
_log = logging.getLogger("fullchip")


@dataclass(frozen=True, eq=False)
class SourceStudy:
    roles: dict[Clip, str]  # "worst", "representative", "unused" or "held out"
    trials: list[tuple[str, Trial]]  # on the clips that were used, each with what it changed; the given recipe first
    chosen: int
    before: Trial  # these two are on the held-out clips
    after: Trial

    @property
    def is_better(self) -> bool:
        """On the held-out clips."""
        is_clean = self.after.figures["hotspots"] <= self.before.figures["hotspots"]
        return is_clean and self.after.cost < self.before.cost - _NOISE


def study_source(
    clips: list[Clip], recipe: Recipe, process: Process, illuminator: Illuminator, rounds: int, progress: Progress
) -> SourceStudy:
    """The clips come in random order. Some are held out before any is looked at, so that they judge without bias."""
    held_out, others = clips[: (count := max(len(clips) // _HELD_OUT, 1))], clips[count:]
    survey, each = Trial.of(recipe, process, others, "survey", progress), max(len(clips) // _CHOSEN, 2)
    worst = np.argsort([-survey.among([n]).cost for n in range(len(others))], kind="stable")[:each].tolist()
    typical = representatives(others, process, worst, each)
    search = _Search(survey.among(worst + typical), progress)
    search.alternate(illuminator, rounds)

    roles = dict.fromkeys(others, "unused") | dict.fromkeys(held_out, "held out")
    roles |= {others[n]: "worst" for n in worst} | {others[n]: "representative" for n in typical}
    chosen, best = search.best([clip for clip in others if roles[clip] == "unused"])
    written = changed(best.recipe, {"opc.iterations": max(best.recipe.opc.iterations, _LEAST_ITERATIONS)})
    before = Trial.of(recipe, process, held_out, "before", progress)
    after = Trial.of(written, best.process, held_out, "after", progress)
    return SourceStudy(roles, search.trials, chosen, before, after)


class _Search:
    def __init__(self, given: Trial, progress: Progress) -> None:
        self._given, self._progress, self.trials = given, progress, [("given", given)]

    def best(self, unused: list[Clip]) -> tuple[int, Trial]:
        """With its number. The best few are also tried on the unused clips, as one may owe its place to chance.

        The given source does not compete, since the illuminator may be unable to make it.
        """
        finalists = {}
        for number in sorted(range(1, len(self.trials)), key=lambda n: self.trials[n][1].cost)[:_FINALISTS]:
            trial = self.trials[number][1]
            more = Trial.of(trial.recipe, trial.process, unused, f"check {number}", self._progress)
            finalists[number] = replace(trial, prints=[*trial.prints, *more.prints])
            _log.info(f"Trial {number}, with the unused clips too: {_FIGURES.format(**finalists[number].figures)}")
        return min(finalists.items(), key=lambda numbered: numbered[1].cost)

    def alternate(self, illuminator: Illuminator, rounds: int) -> None:
        """Each round starts from the masks of the last, which show what its forecast had missed."""
        groups, trial = SourceGroups(self._given.recipe, illuminator.groups), self._given
        for number in range(1, rounds + 1):
            _log.info(f"Round {number} of {rounds}: imaging the clips by each source point, and solving for the source")
            keys, threshold = illuminator.best(Forecast.of(trial, groups))
            recipe = changed(trial.recipe, keys | {"resist.threshold": self._allowed(threshold)})
            trial = self._try(f"source {number}", recipe, with_source(trial.process, recipe))
            trial = self._tuned(self._ruled(trial) if number == 1 else trial)

    def _ruled(self, trial: Trial) -> Trial:
        """With the assist rules of an isolated feature in its light, if there are any and they do better."""
        recipe = trial.recipe
        if recipe.assist.enabled:
            with suppress(InputError):
                recipe = study_rules(recipe, trial.process, len(recipe.assist.distances_nm), False).recipe
                return min(trial, self._try("derived rules", recipe, trial.process), key=attrgetter("cost"))
        return trial

    def _tuned(self, best: Trial) -> Trial:
        """The trial with the assist rules and threshold that suit its source. A forecast cannot judge assists."""
        for key, factor in _STEPS.items():
            if best.recipe.assist.enabled or not key.startswith("assist."):
                larger = self._stepped(best, key, factor)
                best = self._stepped(best, key, 1 / factor) if larger is best else larger
        return best

    def _stepped(self, best: Trial, key: str, factor: float) -> Trial:
        """A key times a factor, again and again for as long as that gains."""
        for _ in range(_MOST_STEPS):
            scaled = np.multiply(attrgetter(key)(best.recipe), factor)
            value = self._allowed(scaled) if key == "resist.threshold" else scaled.round(1).tolist()
            try:
                recipe = changed(best.recipe, {key: value})
            except InputError:  # a ring has reached its forbidden distance
                break
            if recipe == best.recipe:
                break
            if (trial := self._try(f"{key} = {value}", recipe, best.process)).cost > best.cost - _NOISE:
                break
            best = trial
        return best

    def _allowed(self, threshold: float) -> float:
        """A threshold keeps a third of the given one's distance from the intensity of each of the mask's tones."""
        given = self._given.recipe
        low, high = (np.array(given.tone_intensities) * 2 + given.resist.threshold) / 3
        return round(float(np.clip(threshold, low, high)), 4)

    def _try(self, name: str, recipe: Recipe, process: Process) -> Trial:
        process, clips = replace(process, resist=Resist.from_recipe(recipe)), [one.clip for one in self._given.prints]
        trial = Trial.of(recipe, process, clips, f"trial {len(self.trials)}", self._progress)
        self.trials.append((name, trial))
        _log.info(f"Trial {len(self.trials) - 1}, {name}: {_FIGURES.format(**trial.figures)}")
        return trial
