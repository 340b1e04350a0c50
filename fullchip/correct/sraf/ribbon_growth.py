"""A window's ribbons while they grow: each side of each station moves by itself."""

from dataclasses import replace

import numpy as np

from fullchip.arrays import Bools, Floats, Ints
from fullchip.correct.sraf.pv_band import Gradient
from fullchip.correct.sraf.ribbons import SIDES, RibbonRules, Ribbons, ends_of, leftward
from fullchip.geometry.boxes import Box
from fullchip.geometry.polygons import Polygons
from fullchip.geometry.rays import nearby_edges
from fullchip.geometry.window import Window
from fullchip.litho.exposure import Exposure
from fullchip.litho.mask.edges import Edges
from fullchip.recipe.settings import Recipe


class MovingRibbons:
    """A window's ribbons. They give way to all other shapes, and lose stations that have no room or would print."""

    def __init__(self, seeds: Ribbons, others: Polygons, window: Window, recipe: Recipe) -> None:
        self._ribbons, self._unit_nm = seeds, window.unit_nm
        self._rules = rules = RibbonRules.of(recipe, window)
        self._links = links = seeds.sound(seeds.links(rules), rules)
        self._across, farthest = leftward(seeds.tangents), window.units(recipe.opc.max_move_nm)

        # Points along the links stand for the centre line, each for the stations whose width counts there.
        shares = np.array([0, 0.25, 0.5, 0.5, 0.75, 1])[:, None]
        self._line = (seeds.points[links[:, :1]] * (1 - shares) + seeds.points[links[:, 1:]] * shares).reshape(-1, 2)
        self._station = np.repeat(links, 3)
        reach = int(seeds.halves.max(initial=0) + rules.space) + 2 * farthest

        point, link, gaps = nearby_edges(self._line, seeds.points[links].reshape(-1, 4), reach)
        station, distances = self._station[point], np.hypot(*gaps.T)
        aside = (gaps * self._across[station]).sum(1)
        slack = distances - seeds.halves[station, 0] - seeds.halves[links[link]].max((1, 2)) - rules.space
        beside = abs(aside) > np.maximum(distances / 2, rules.width)
        self._widest = np.full(seeds.halves.shape, float(farthest))
        np.minimum.at(self._widest, (station[beside], 1 * (aside[beside] < 0)), slack[beside].clip(0) / 2)
        self._widest += seeds.halves

        point, edge, gaps = nearby_edges(self._line, others.edges, reach)
        faces = (gaps * others.normals[edge]).sum(1) < 0
        station, self._edge, gaps = self._station[point[faces]], edge[faces], gaps[faces]
        self._side = station, 1 * ((gaps * self._across[station]).sum(1) < 0)
        self._room = np.hypot(*gaps.T) - rules.space

    def __bool__(self) -> bool:
        return len(self._links) > 0

    @property
    def widths_nm(self) -> Floats:
        widths: Floats = self._ribbons.halves.sum(1) * self._unit_nm
        return widths

    def within(self, core: Box) -> Ribbons:
        """The stations that remain in a core, as they stand."""
        goes_on = np.column_stack([np.isin(np.arange(len(self._ribbons)), ends) for ends in self._links.T[::-1]])
        return replace(self._ribbons, goes_on=goes_on.astype(np.int8))[
            goes_on.any(1) & core.holds(self._ribbons.points)
        ]

    def edges(self, bias_nm: float) -> Edges:
        corners = self._ribbons.pieces(self._links, self._rules, bias=bias_nm / self._unit_nm) * self._unit_nm
        ends = np.concatenate([corners, np.roll(corners, -1, 1)], 2)
        is_real = (ends[..., :2] != ends[..., 2:]).any(2)
        is_real[:, [7, 3]] = ends_of(self._links)
        return Edges(ends[is_real], np.ones(is_real.sum()))

    def give_way(self, moves_nm: Floats) -> None:
        """Keep clear of the other shapes, whose edges have moved by so much."""
        widest = self._widest.copy()
        np.minimum.at(widest, self._side, self._room - moves_nm[self._edge] / self._unit_nm)
        self.remove(widest.sum(1) < self._rules.width - 1e-6)
        widest = self.tied(widest)
        halves, least = np.minimum(self.tied(self._ribbons.halves), widest), self._rules.width
        lack = (least - halves.sum(1, keepdims=True)).clip(0)
        spare = (widest - halves).clip(0, least)
        self._ribbons = replace(self._ribbons, halves=halves + lack * spare / spare.sum(1, keepdims=True).clip(1e-9))
        self.remove(widest.sum(1) < least - 1e-6)

    def move(self, steps_nm: Floats, allowed_nm: Floats) -> None:
        """Take these steps [station, side], but widen by no more than is allowed, and keep the least width."""
        halves, steps = self._ribbons.halves, steps_nm / self._unit_nm
        widening = np.minimum(steps.sum(1), allowed_nm / self._unit_nm).clip(self._rules.width - halves.sum(1))
        self._ribbons = replace(self._ribbons, halves=halves + steps + (widening - steps.sum(1))[:, None] / 2)

    def slopes(self, gradient: Gradient) -> Floats:
        """[station, side]: the mean along it."""
        slopes, count = [], len(self._ribbons)
        for way, halves in zip(SIDES, self._ribbons.halves[self._station].T, strict=True):
            normals = way * self._across[self._station]
            at_points = gradient.at_edges((self._line + halves[:, None] * normals) * self._unit_nm, normals)
            slopes.append(np.bincount(self._station, at_points, count))
        means: Floats = np.column_stack(slopes) / np.bincount(self._station, minlength=count).clip(1)[:, None]
        return self._evened(means)

    def _evened(self, values: Floats) -> Floats:
        """Values of stations, mixed with their neighbours' so that the sides stay smooth."""
        a, b = self._links.T
        flow = (values[b] - values[a]) / 4
        values[a] += flow
        values[b] -= flow
        group = self._groups()
        sums = np.column_stack([np.bincount(group, side) for side in values.T])
        evened: Floats = sums[group] / np.bincount(group)[group, None]
        return evened

    def tied(self, values: Floats) -> Floats:
        """For each station, the least value of those that move with it."""
        group, least = self._groups(), values.copy()
        np.minimum.at(least, group, values)
        return least[group]

    def _groups(self) -> Ints:
        """For each station, one that it moves with. An end moves with its neighbour, so it stays straight."""
        group, is_end = np.arange(len(self._ribbons)), ends_of(self._links)
        group[self._links[is_end]] = self._links[:, ::-1][is_end]
        single = self._links[is_end.all(1), 0]
        group[single] = single
        return group

    def headroom(self, exposure: Exposure, rim_nm: float) -> Floats:
        """How far below 0 the latent image stays near each station, at its worst point and process corner."""
        left, right = self._ribbons.halves[self._station].T + rim_nm / self._unit_nm
        offsets = np.linspace(-right, left, 7)[..., None] * self._across[self._station]
        latent = exposure.latent((self._line + offsets).reshape(-1, 2) * self._unit_nm)
        headroom = np.ones(len(self._ribbons))
        np.minimum.at(headroom, self._station, -latent.reshape(-1, len(self._line)).max(0))
        return headroom

    def remove(self, stations: Bools) -> None:
        if (gone := stations[self._links].any(1)).any():
            self._links = self._ribbons.sound(self._links[~gone], self._rules)
