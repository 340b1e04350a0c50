import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cachetools import LRUCache
from imaging_scenes import boxes_mask
from scipy import fft

import fullchip
from fullchip.litho.imaging import filters, fourier
from fullchip.litho.imaging.fused import grid
from fullchip.litho.imaging.fused.butterflies import LAST_RADICES, passes
from fullchip.litho.process import Process
from fullchip.recipe.files import load_recipe

# The spectrum's shape, and the fields'.
SHAPES = [((16, 18), (16, 18)), ((90, 100), (120, 150)), ((144, 50), (162, 64)), ((600, 512), (600, 512))]


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def band(shape):
    """Where a spectrum's frequencies lie in that of any finer grid."""
    return np.ix_(*(np.rint(fft.fftfreq(side) * side).astype(int) for side in shape))


def assert_close(found, expected, share=5e-5):
    assert abs(found - expected).max() < share * abs(expected).max()


@pytest.mark.parametrize("pictures", [1, 3])
@pytest.mark.parametrize(("shape", "finer"), SHAPES)
def test_a_convolution_and_its_adjoint_agree_with_scipy(shape, finer, pictures):
    spectra, kernel, weight = noise(0, pictures, *shape), noise(1, pictures, 15, 15), noise(2, *finer).real
    gains, product = fourier.spectra(kernel, shape), np.zeros(finer, complex)
    product[band(shape)] = (spectra * gains).sum(0)
    expected = fft.ifft2(product, norm="forward")

    on, strips, made = grid.Grid(finer, shape), grid.split(spectra), grid.filter_of(kernel, shape, 1)
    parts = [grid.POWER, grid.REAL_OF_SQUARE, grid.REAL_PART]
    for part, values in zip(parts, [abs(expected) ** 2, (expected**2).real, expected.real], strict=True):
        on.convolve(strips, made, total := on.new_pixels(100), part)
        assert_close(on.ordered(total) - 100, values)
    on.convolve(strips, made, field=(field := on.new_field()))
    on.correlate(field, on.scrambled(weight), made, total := grid.zeros_like(strips))
    assert_close(grid.joined(total, shape[1]), fft.fft2(expected * weight)[band(shape)] * gains.conj())


def test_every_side_with_small_factors_is_transformed():
    sides = [side for side in range(16, 1300, 2) if fft.next_fast_len(side, real=True) == side]
    assert {radix for side in sides for radix in passes(side).radices} >= set(LAST_RADICES) - {2}
    for side in sides:
        spectra, on = noise(side, 1, side, 16), grid.Grid((side, 16), (side, 16))
        made = grid.filter_of(np.ones((1, 1, 1), np.float32), on.shape, 1)
        on.convolve(grid.split(spectra), made, total := on.new_pixels(), grid.REAL_PART)
        assert_close(on.ordered(total), fft.ifft2(spectra[0], norm="forward").real, 2e-6)


@pytest.mark.parametrize(("side", "cause"), [(28, "factor 7"), (45, "even"), (8, "at least 16")])
def test_any_other_side_is_refused(side, cause):
    with pytest.raises(ValueError, match=cause):
        grid.Grid((32, side), (32, side))


def test_a_filter_holds_all_within_its_radius_and_little_more():
    shape, radius = (180, 300), 0.3
    on, made = grid.Grid(shape, shape), grid.filter_of(np.ones((1, 1, 1), np.float32), shape, radius)
    on.convolve(strips := grid.split(np.ones((1, *shape), np.complex64)), made, field=(field := on.new_field()))
    on.correlate(field, on.new_pixels(1 / np.prod(shape)), made, total := grid.zeros_like(strips))
    passed, away = grid.joined(total, shape[1])[0], np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1]))
    assert passed[away <= radius] == pytest.approx(1, abs=1e-5)
    assert not passed[away > radius + 0.06].any()


@pytest.mark.parametrize(
    ("shape", "finer"), [((90, 100), (90, 100)), ((36, 50), (144, 200)), ((600, 512), (750, 640)), ((14, 8), (28, 16))]
)
def test_real_transforms_agree_with_scipy(shape, finer):
    values, kept = noise(0, finer[0], finer[1] + 3).real.copy()[:, 3:], (band(shape)[0], np.arange(shape[1] // 2 + 1))
    assert_close(fourier.real_forward(values, shape), fft.rfft2(values)[kept], 2e-6)
    assert_close(fourier.real_forward(values[::-1, ::-1], shape), fft.rfft2(values[::-1, ::-1])[kept], 2e-6)
    wide = np.zeros((finer[0], finer[1] // 2 + 1), complex)
    wide[kept] = half = noise(1, shape[0], shape[1] // 2 + 1)
    assert_close(fourier.real_backward(half, finer), fft.irfft2(wide, norm="forward"), 2e-6)


def light(name, settings=None, focus_nm=None):
    """A simulator, and a mask's spectra."""
    simulator = Process.from_recipe(load_recipe(name, settings), focus_nm=focus_nm).simulator((4000, 3400))
    corners = np.mgrid[300:3700:140, 300:3000:450].reshape(2, -1).T
    boxes = np.hstack([corners, corners + np.random.default_rng(0).uniform((50, 60), (90, 380), corners.shape)])
    return simulator, simulator.mask.amplitudes(simulator.coverage(boxes_mask(boxes)))


@pytest.mark.parametrize(("name", "settings"), [("arfi-metal", None), ("arfi-metal-3d", {"model.reach_nm": 500})])
def test_rounded_filters_give_the_image_of_exact_ones(name, settings):
    simulator, spectra = light(name, settings, focus_nm=50)
    kernels, q, shape = simulator.optics.planes[0], simulator.mask.quadrature, simulator.shape

    def field(kernel):
        return fft.ifft2((fourier.spectra(kernel[: len(spectra)], shape) * spectra).sum(0), norm="forward")

    missed = fft.ifft2(fft.fft2((field(kernels.remainder) ** 2).real) * fourier.spectra(kernels.smear, shape)).real
    expected = sum(abs(field(kernel)) ** 2 for kernel in kernels.kernels) + missed
    expected += q * field(kernels.cross).real + q**2 * kernels.clear + simulator.optics.flare
    assert abs(simulator.socs.intensity(grid.split(spectra), 0) - expected).max() < 3e-5


def test_an_image_is_the_same_bytes_whether_or_not_its_filters_can_be_kept(monkeypatch):
    simulator, spectra = light("arfi-metal")
    expected = [simulator.socs.intensity(grid.split(spectra), plane).tobytes() for plane in (0, 3)]
    monkeypatch.setattr(filters, "KEPT_BYTES", 500_000)
    monkeypatch.setattr(filters, "_kept", kept := LRUCache(500_000, filters._kept.getsizeof))
    assert [simulator.socs.intensity(grid.split(spectra), plane).tobytes() for plane in (0, 3)] == expected
    assert {plane for _, plane, *_ in kept} == {0}
    assert 0 < len(kept) < 10


def test_sixteen_lanes_give_the_same_even_on_a_processor_with_no_special_instructions():
    check = (
        "import test_fused as t; assert t.grid.LANES == 16;"
        "t.test_a_convolution_and_its_adjoint_agree_with_scipy(*t.SHAPES[1], 3);"
        "t.test_real_transforms_agree_with_scipy((36, 50), (144, 200))"
    )
    features = "+avx512f,-sse3"  # the first widens the vectors, and the second takes its instructions away again
    paths = [str(folder) for folder in Path(__file__).parents[:3]]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    subprocess.run([sys.executable, "-c", check], env=environment, check=True)


def test_compiled_files_name_the_state_of_the_code_that_they_emit():
    """numba would otherwise keep its old code, for it watches only the file of the function that it compiles."""
    root = Path(fullchip.__file__).parent
    for name, sources in {
        "litho/imaging/fused/loops.py": ["vectors.py", "litho/imaging/fused/butterflies.py"],
        "litho/imaging/spline.py": ["vectors.py", "litho/imaging/patches.py"],
        "verify/focus_search.py": ["vectors.py", "litho/imaging/patches.py"],
        "correct/opc/levels.py": ["vectors.py"],
        "litho/mask/spectrum.py": ["vectors.py", "litho/imaging/patches.py"],
    }.items():
        digest = hashlib.sha256("".join((root / source).read_text("utf-8") for source in sources).encode())
        assert f"# Emitted code: {digest.hexdigest()[:8]}" in (root / name).read_text("utf-8"), name
