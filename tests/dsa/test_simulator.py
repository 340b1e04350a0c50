import numpy as np
import pytest

from fullchip.dsa.copolymer import Film
from fullchip.dsa.rings import area_and_centre
from fullchip.dsa.simulator import PhaseField, simulator_of, simulator_version
from fullchip.errors import InputError
from fullchip.recipe.methods import Copolymer, Dsa

CONTACT = np.array([[0, 0, 19.0]])


def disc(diameter, x=0.0, y=0.0):
    angles = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    return np.column_stack([x + diameter / 2 * np.cos(angles), y + diameter / 2 * np.sin(angles)])


def slab(length, width):
    return np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * [length / 2, width / 2]


def test_the_tension_of_an_interface():
    polymer = Copolymer(bond_per_nm2=0, mean=0, wall_affinity_nm=0)
    film = Film([slab(90, 30)], polymer)
    field = film.relaxed(np.sign(film.xs) * np.ones(film.m.shape))
    assert film.energy(field) / 30 == pytest.approx(2 * np.sqrt(2) * polymer.interface_nm / 3, rel=0.03)


@pytest.mark.parametrize(("share", "orders"), [(0.96, True), (1.04, False)])
def test_the_onset_of_order(share, orders):
    """Below α = ((1 − 3φ̄²) / 2ε)², a wave of k² = √α / ε lowers the energy of the mixed state."""
    interface_nm, mean = 1.69, -0.3
    onset = ((1 - 3 * mean**2) / (2 * interface_nm)) ** 2
    wavenumber = np.sqrt(np.sqrt(onset) / interface_nm)
    polymer = Copolymer(bond_per_nm2=share * onset, mean=mean, wall_affinity_nm=0, pixel_nm=0.75)
    film = Film([slab(16 * np.pi / wavenumber, 20)], polymer)
    mixed = np.full(film.m.shape, mean)
    assert (film.energy(film.with_mean(mixed + 0.01 * np.cos(wavenumber * film.xs))) < film.energy(mixed)) == orders


def test_a_hole_does_not_move_with_the_pixels():
    for shift in np.random.default_rng(0).uniform(0, 1.5, (6, 2)):
        (hole,) = PhaseField(Dsa()).holes([disc(82, *shift)], np.array([[*shift + 0.7, 19]]))
        area, centre = area_and_centre(hole)
        assert centre == pytest.approx(shift, abs=0.05)
        assert 2 * np.sqrt(area / np.pi) == pytest.approx(19, abs=0.4)


@pytest.mark.parametrize(("guide", "holes"), [(disc(84), 1), (disc(55), 0), (slab(200, 40), 0)])
def test_what_forms_from_noise(guide, holes):
    assert [len(PhaseField(Dsa()).holes([guide], seed)) for seed in range(3)] == [holes] * 3


def test_a_model_of_ones_own_is_loaded_by_name(tmp_path, monkeypatch):
    (tmp_path / "own_model.py").write_text(
        "class Shrink:\n def __init__(self, settings): ...\n def holes(self, guide, start): return [guide[0] / 4]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    (hole,) = simulator_of(Dsa(simulator="own_model:Shrink")).holes([disc(80)], CONTACT)
    assert hole == pytest.approx(disc(20))
    with pytest.raises(InputError, match="own_model:Absent' cannot be loaded"):
        simulator_of(Dsa(simulator="own_model:Absent"))
    with pytest.raises(InputError, match="must name a class or function"):
        simulator_version(Dsa(simulator="own_model:__name__"))


def test_an_edit_changes_the_version_of_a_model_that_wraps_another(tmp_path, monkeypatch):
    text = "from functools import partial\nfrom fullchip.dsa.simulator import PhaseField\nmake = partial(PhaseField)\n"
    (file := tmp_path / "wrapping_model.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    before = simulator_version(settings := Dsa(simulator="wrapping_model:make"))
    file.write_text(f"{text}# edited\n")
    assert simulator_version(settings) != before
