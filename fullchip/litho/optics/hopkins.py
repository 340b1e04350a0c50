"""Hopkins' kernel in space: how any two points of a mask's pictures interfere in the image.

For a thin mask it is T(a, b) = Σ h(a) J(a − b) h*(b), with the point spread h, faded out at the model's reach, and the
source's mutual coherence J. Its eigenfunctions are therefore compact, and the model is the same for a window of any
size. A thick mask's response is a polynomial: a power of the leaving direction goes into h, and a power of the step is
a derivative of the picture.

Subscripts: k is a component of the field in the resist, p and q are polarizations before the mask and a and b behind
it, c is a picture, u a monomial of the leaving direction, and t one of the step or of the arriving direction.
"""

from functools import cached_property, reduce
from operator import iadd
from typing import Any

import numpy as np
from scipy import fft

from fullchip.arrays import Complexes, Floats, Ints
from fullchip.litho.imaging.fourier import even, spectra
from fullchip.litho.mask.response import Response, exponents, monomials
from fullchip.litho.optics.pupil import transfer, wavefront
from fullchip.litho.optics.source import brightness, coherency, disc
from fullchip.recipe.settings import Recipe

PIXELS_PER_WAVE = 4  # pixels in wavelength / NA; an image holds no period shorter than two of them
_SIGMA = np.arange(-258, 259) / 256  # where pupil and source are sampled, in units of NA
_CELL = ((_SIGMA[1] - _SIGMA[0]) / PIXELS_PER_WAVE) ** 2  # of that grid, in cycles² per pixel²
_FADE_FROM = 0.9  # share of the reach at which kernels start to fade


class Hopkins:
    """What does not depend on focus. Lengths are in pixels, and a clear mask gives 1."""

    def __init__(self, recipe: Recipe, response: Response, reach: float) -> None:
        self._optics, self.radius, self.fade = recipe.optics, int(reach), _fade(reach)
        self._lens, self._aperture = transfer(recipe, _SIGMA), disc(1, _SIGMA)
        self.response = response = response.cut(self._lens.shape[1])
        self._passed = np.einsum("kayx,kbyx->abyx", self._lens, self._lens.conj()) * self._aperture
        self._light = brightness(recipe.source, _SIGMA) * coherency(recipe.optics.polarization, _SIGMA)
        self._lit: tuple[Any, ...] = (..., *np.nonzero(self._light.any((0, 1))))
        self._powers = monomials(np.column_stack([_SIGMA[self._lit[2]], _SIGMA[self._lit[1]]]), response.degree)
        self._light /= self._overlap(response.clear, response.clear)
        self.coherence = _to_space(self._light, 2 * self.radius)[0].conj()
        self.level = self._overlap(response.by_step[0, 0], response.by_step[0, 0])  # of an area that covers all
        self.background = self._overlap(response.background, response.background)

    def at(self, focus_nm: float) -> "Plane":
        response, pupil = self.response, self._lens * self._aperture * wavefront(self._optics, focus_nm, _SIGMA)
        spreads = _to_space(pupil, self.radius, response.degree) * _CELL

        moments = np.einsum("pqn,nt,ns->tpsq", self._light[self._lit], self._powers, self._powers, optimize=True)
        of_point = np.einsum("ukayx,tuap->tpkyx", spreads, response.by_arrival, optimize=True)
        point = (np.tensordot(moments, of_point, ((0, 1), (0, 1))) * of_point.conj()).sum((0, 1, 2)).real

        behind = np.zeros((len(self._light), *self._light.shape[1:]), complex)
        behind[self._lit] = np.einsum("bqn,pqn->bpn", self._on_source(response.background), self._light[self._lit])
        unscattered = _to_space(np.einsum("kbyx,bpyx->kpyx", pupil, behind), self.radius)[0]
        sums = np.array([2 * self._overlap(picture[0], response.background) for picture in response.by_step])
        return Plane(self, spreads * self.fade, point, unscattered, sums)

    def passed(self, polynomial: Complexes, sigma: Floats, focus_nm: float) -> Complexes:
        """[k, p]: the field that an unpatterned mask makes of the plane wave from one point (x, y) of the source."""
        x, y = abs(_SIGMA - sigma[:, None]).argmin(1)
        jones = np.tensordot(monomials(sigma, self.response.degree), polynomial, 1)
        field: Complexes = self._lens[..., y, x] @ jones * wavefront(self._optics, focus_nm, sigma)[1, 0]
        return field

    @cached_property
    def diagonal(self) -> Floats:
        """The light that each frequency of the area brings by itself, on a grid twice as wide as the kernels."""
        degree, side = self.response.degree, 4 * self.radius + 1
        steps = np.stack(np.meshgrid(*2 * [fft.fftfreq(side) * PIXELS_PER_WAVE]), -1)
        jones = np.einsum("yxt,tuap->uapyx", monomials(1j * steps, degree), self.response.by_step[0], optimize=True)
        total, powers = np.zeros((side, side)), exponents(degree)
        for power, passed in zip(exponents(2 * degree), _to_space(self._passed, side // 2, 2 * degree), strict=True):
            moment = fft.fft2(fft.ifftshift(passed[:, :, None, None] * self.coherence, (-2, -1))) * _CELL
            for u, v in np.argwhere((powers[:, None] + powers == power).all(2)):
                total += np.einsum("abpqyx,apyx,bqyx->yx", moment, jones[u], jones[v].conj()).real
        return even(total)

    def _on_source(self, polynomial: Complexes) -> Complexes:
        """[out, in, lit point]."""
        values: Complexes = np.einsum("uap,nu->apn", polynomial, self._powers)
        return values

    def _overlap(self, first: Complexes, second: Complexes) -> float:
        """The real part of the product of the fields that two unpatterned masks give."""
        if not (first.any() and second.any()):
            return 0.0
        waves = self._on_source(first), self._on_source(second).conj()
        return float(np.einsum("pqn,abn,apn,bqn->", self._light[self._lit], self._passed[self._lit], *waves).real)


class Plane:
    """The kernel at one focus. A *term* is one derivative of one picture."""

    def __init__(
        self, hopkins: Hopkins, spreads: Complexes, point: Floats, unscattered: Complexes, cross_sums: Floats
    ) -> None:
        by_step, fade = hopkins.response.by_step, hopkins.fade
        self._picture, step = np.nonzero(by_step.any((2, 3, 4)))
        self._spreads = np.einsum("ukayx,nuap->yxkpn", spreads, by_step[self._picture, step], optimize=True)
        self._spreads = self._spreads.astype(np.complex64, order="C")
        self._along_x, self._along_y = _derivatives(len(fade), exponents(hopkins.response.degree)[step].T)
        self._source = spectra(hopkins.coherence, (fft.next_fast_len(2 * len(fade) - 1),) * 2)
        self.point = point  # the image of a point of the area
        self.cross = 2 * self._gathered(unscattered.conj()[None], len(by_step))[0]  # with the background
        self.cross += np.multiply.outer(cross_sums - self.cross.sum((1, 2)), fade / fade.sum())

    def product(self, rows: Floats, pictures: int) -> Floats:
        """The first pictures of Re T times each row, which holds the first few pictures of a mask."""
        side, _, components, polarizations, _ = self._spreads.shape
        masks = rows.reshape(len(rows), -1, side, side).astype(np.float32)
        terms = slice(np.searchsorted(self._picture, masks.shape[1]))
        derived = self._along_y[terms].mT @ masks[:, self._picture[terms]] @ self._along_x[terms]
        spreads = self._spreads.reshape(side, side, components * polarizations, -1)[..., terms]
        fields = (spreads @ derived.transpose(2, 3, 1, 0).astype(np.complex64)).conj().transpose(3, 2, 0, 1)
        mixed = [self._mixed(field) for field in fields.reshape(len(rows), components, polarizations, side, side)]
        return self._gathered(np.array(mixed), pictures).reshape(len(rows), -1)

    def coherent(self, light: Complexes, pictures: int) -> Complexes:
        """[k, picture, y, x]: the kernels that give the field itself, for coherent light [p, y, x] on the mask."""
        terms = slice(np.searchsorted(self._picture, pictures))
        by_term = np.einsum("yxkpn,pyx->knyx", self._spreads[..., terms], light.astype(np.complex64), order="C")
        derived = self._along_y[terms] @ by_term @ self._along_x[terms].mT
        return np.add.reduceat(derived, np.searchsorted(self._picture, range(pictures)), axis=1)

    def _mixed(self, field: Complexes) -> Complexes:
        """[k, p, y, x]: a field convolved with the source's coherence. Lines that are only padding get no transform."""
        side, padded = field.shape[-1], self._source.shape[-1]
        spectra = fft.fft(fft.fft(field, padded, -2), padded, -1, overwrite_x=True)
        mixed = reduce(iadd, (self._source[:, q] * spectra[:, q, None] for q in range(len(self._source))))
        rows = fft.ifft(mixed, axis=-2, norm="forward", overwrite_x=True)[..., :side, :] * (1 / padded**2)
        return np.asarray(fft.ifft(rows, norm="forward", overwrite_x=True)[..., :side])

    def _gathered(self, fields: Complexes, pictures: int) -> Floats:
        """[row, picture, y, x]: the real part of fields [row, k, p, y, x] times the spreads, back on the pictures."""
        side, terms = len(self._spreads), slice(np.searchsorted(self._picture, pictures))
        flat = fields.reshape(len(fields), -1, side, side).transpose(2, 3, 0, 1).astype(np.complex64, order="C")
        by_term = (flat @ self._spreads.reshape(side, side, flat.shape[3], -1)[..., terms]).real.transpose(2, 3, 0, 1)
        derived = self._along_y[terms] @ np.ascontiguousarray(by_term) @ self._along_x[terms].mT
        return np.add.reduceat(derived, np.searchsorted(self._picture, range(pictures)), axis=1, dtype=np.float64)


def _to_space(values: Complexes | Floats, radius: int, degree: int = 0) -> Complexes:
    """[monomial, ..., y, x]: the plane waves of `_SIGMA` times a monomial, summed at pixels from −radius to radius."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(-radius, radius + 1), _SIGMA) / PIXELS_PER_WAVE)
    columns = [values @ (waves * _SIGMA**x).T for x in range(degree + 1)]
    return np.array([(waves * _SIGMA**y) @ columns[x] for x, y in exponents(degree)])


def _derivatives(side: int, orders: Ints) -> Floats:
    """The matrices that multiply a row's spectrum by these powers of i · step."""
    gains = (1j * fft.fftfreq(side) * PIXELS_PER_WAVE) ** orders[..., None]
    matrices: Floats = fft.ifft(gains).real[..., np.subtract.outer(range(side), range(side))]
    return matrices.astype(np.float32, order="C")


def _fade(reach: float) -> Floats:
    steps = np.arange(-int(reach), int(reach) + 1)
    inward = (1 - np.hypot(steps, steps[:, None]) / reach) / (1 - _FADE_FROM)
    fade: Floats = np.sin(np.pi / 2 * np.clip(inward, 0, 1)) ** 2
    return fade
