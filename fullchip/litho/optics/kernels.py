"""The sum of coherent systems (SOCS): a partially coherent image as a few convolutions.

The kernels are the eigenfunctions of Hopkins' kernel. A mask's pictures are real, so they feel only its real part,
whose eigenfunctions are real: two of them share one complex convolution. The light of the mask's background stays
outside them, and needs only one more convolution.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from fullchip.arrays import Complexes, Floats
from fullchip.litho.imaging.fourier import even, spectra
from fullchip.litho.mask.pictures import RECTILINEAR
from fullchip.litho.mask.response import Response
from fullchip.litho.optics.hopkins import PIXELS_PER_WAVE, Hopkins, Plane
from fullchip.recipe.settings import Recipe

_BLOCK = 8  # of the eigensolver; it must exceed the multiplicity of any eigenvalue


@dataclass(frozen=True, eq=False)
class KernelSet:
    """One focus. Arrays are square, odd and centred, on the model's pixel. ⊗ convolves each picture, and adds them up.

    intensity = Σ |kernel ⊗ mask|² + smear ⊗ Re((remainder ⊗ mask)²) + q · cross ⊗ mask + q² · clear

    q is the strength of the background. For a thin mask, that is the imaginary part of its amplitude.
    """

    kernels: Complexes  # (count, pictures, n, n), the strongest first
    remainder: Complexes  # (pictures, n, n): its real part adds the light that the kernels miss, the rest takes excess
    smear: Floats  # (n, n)
    cross: Floats  # (pictures, n, n)
    clear: Floats  # (): the intensity of the background alone

    @classmethod
    def of_thin_mask(
        cls, kernels: Complexes, remainder: ArrayLike, smear: ArrayLike, cross: ArrayLike, clear: ArrayLike
    ) -> Self:
        """From arrays with no axis for pictures."""
        complexes = (np.asarray(part, np.complex64)[..., None, :, :] for part in (kernels, remainder))
        smear, cross, clear = (np.asarray(part, np.float32) for part in (smear, cross, clear))
        return cls(next(complexes), next(complexes), smear, cross[None], clear)


def pixel_nm(recipe: Recipe) -> float:
    return recipe.optics.wavelength_nm / recipe.optics.na / PIXELS_PER_WAVE


def decompose(recipe: Recipe, response: Response, counts: Mapping[float, int]) -> dict[float, KernelSet]:
    """For each focus, at most so many kernels and the remainder term, scaled so that a clear mask gives 1."""
    hopkins = Hopkins(recipe, response, recipe.model.reach_nm / pixel_nm(recipe))
    return {focus_nm: _kernel_set(hopkins, hopkins.at(focus_nm), count) for focus_nm, count in counts.items()}


def _kernel_set(hopkins: Hopkins, plane: Plane, count: int) -> KernelSet:
    fade, radius, pictures = hopkins.fade, hopkins.radius, len(hopkins.response.by_step)
    ranked = min(pictures, RECTILINEAR)  # the others take what these pictures' modes make of them
    weights, modes = _eigenpairs(lambda rows: plane.product(rows, ranked), ranked * fade.size, 2 * count + 2)
    if pictures > ranked:
        modes = np.vstack([plane.product(rows, pictures) for rows in np.array_split(modes, 8)]) / weights[:, None]
    kernels = _packed(weights, modes.reshape(-1, pictures, *fade.shape))[:count]
    areas = kernels[:, 0]

    # What the kernels miss is nearly diagonal in frequency, so its root is one more kernel; and it lands where the
    # kernels fall short of the image of a point. It takes the edges as the weaker kernels do, as a bias.
    missing = hopkins.diagonal - even(abs(spectra(areas, hopkins.diagonal.shape)) ** 2).sum(0)
    root = fft.fftshift(fft.ifft2(np.sqrt(missing.astype(complex))))[radius:-radius, radius:-radius] * fade
    root += _shortfall(root.sum(), hopkins.level - (abs(areas.sum((1, 2))) ** 2).sum()) * fade / fade.sum()
    weaker = kernels[len(kernels) // 2 :]
    biases = np.einsum("kcyx,kyx->c", weaker, weaker[:, 0].conj()).real
    remainder = np.multiply.outer(biases / biases[0], root)
    smear = np.maximum(plane.point - (abs(areas) ** 2).sum(0), 0) * fade
    reals = (np.asarray(part, np.float32) for part in (smear / smear.sum(), plane.cross, hopkins.background))
    return KernelSet(kernels.astype(np.complex64), remainder.astype(np.complex64), *reals)


def _shortfall(root: complex, wanted: float) -> complex:
    """What to add to a root, faded and so no longer exact, for the real part of its square to be as wanted."""
    if wanted >= 0:
        return complex(np.copysign(np.sqrt(wanted + root.imag**2), root.real) - root.real)
    return 1j * complex(np.copysign(np.sqrt(root.real**2 - wanted), root.imag) - root.imag)


def _eigenpairs(product: Callable[[Floats], Floats], size: int, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues and their vectors as rows, by block Lanczos, which finds repeated ones too."""
    steps = math.ceil(min(3 * count + 8 * _BLOCK, size - _BLOCK) / _BLOCK)
    basis, images = np.empty((2, steps * _BLOCK, size))
    block: Floats = np.random.default_rng(0).standard_normal((_BLOCK, size))
    for known in range(0, len(basis), _BLOCK):
        for _ in range(2):
            block = np.linalg.qr((block - block @ basis[:known].T @ basis[:known]).T)[0].T
        basis[known : known + _BLOCK] = block
        images[known : known + _BLOCK] = block = product(block)
    weights, vectors = np.linalg.eigh(basis @ images.T)
    strongest = np.argsort(-weights)[:count]
    strongest = strongest[weights[strongest] > 1e-6 * weights.max()]
    return weights[strongest], vectors[:, strongest].T @ basis


def _packed(weights: Floats, modes: Floats) -> Complexes:
    """Real modes two to a kernel. Twins of equal weight stay together, so any leading kernels keep the symmetry."""
    kernels: list[Complexes] = []
    single, index = -1, 0  # the kernel whose imaginary part is still free
    scaled = np.sqrt(weights)[:, None, None, None] * modes + 0j
    while index < len(weights):
        if index + 1 < len(weights) and weights[index + 1] > weights[index] * (1 - 1e-4):
            kernels.append(scaled[index] + 1j * scaled[index + 1])
            index += 1
        elif single < 0:
            single = len(kernels)
            kernels.append(scaled[index])
        else:
            kernels[single] += 1j * scaled[index]
            single = -1
        index += 1
    return np.array(kernels)
