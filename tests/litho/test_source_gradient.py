import numpy as np
import pytest
from imaging_scenes import boxes_mask

from fullchip.litho.exposure import Condition
from fullchip.litho.optics.abbe import SourceGroups
from fullchip.litho.trial import trial_processes
from fullchip.recipe.files import changed, load_recipe
from fullchip.recipe.source_map import map_keys, radii

MASK = boxes_mask([(600, 600, 680, 690), (760, 560, 830, 900), (560, 780, 700, 850), (890, 640, 960, 710)])
POINTS_NM = np.random.default_rng(0).uniform(560, 960, (40, 2))
SMALL = {"model.reach_nm": 800, "model.kernels": 20}
FOCUS_NM = 60


def latent_of(recipe, pixels):
    recipe = changed(recipe, {f"source.{key}": value for key, value in map_keys(pixels).items()})
    simulator = trial_processes(recipe, [FOCUS_NM])[0].simulator((2400, 2400))
    return simulator, simulator.expose(MASK, [Condition(FOCUS_NM)]).latent(POINTS_NM)[0]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("arfi-via", {"optics.flare": 0.03, "optics.aberrations_waves": [[7, 0.05]], "mask.field_phase_deg": 20}),
        ("arfi-poly", {"optics.polarization": "unpolarized", "resist.slope_nm": 8, "mask.edge_imaginary_nm": 5}),
    ],
)
def test_the_gradient_by_source_point_agrees_with_differences_of_the_kernels_images(name, keys):
    recipe, groups = load_recipe(name, SMALL | keys), np.full((25, 25), -1)
    ring = ((radii(groups) > 0.45) & (radii(groups) < 0.8)).astype(float)
    groups[ring > 0], groups[5:8, 15:19] = 0, 1  # the second is a patch off both axes
    source, patch = SourceGroups(recipe, groups), groups == 1
    simulator, latent = latent_of(recipe, np.where(patch, 1, ring))
    (alone,) = simulator.by_source(source, [MASK], [POINTS_NM], FOCUS_NM)
    shares = source.clear / source.clear.sum()
    gradient = shares[1] * (alone[1] - shares @ alone)  # by the patch's brightness

    dimmer, brighter = (latent_of(recipe, np.where(patch, level, ring))[1] for level in (0, 2))
    difference = (brighter - dimmer) / 2
    assert gradient == pytest.approx(difference, abs=0.05 * float(abs(difference).max()))
    assert shares @ alone == pytest.approx(latent, abs=0.015)
