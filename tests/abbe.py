"""Abbe's sum over source points and diffraction orders: slow, plain, and sharing no code with `fullchip.litho`."""

import numpy as np

FRINGE = {
    1: lambda r, a: 1 + 0 * r,
    2: lambda r, a: r * np.cos(a),
    3: lambda r, a: r * np.sin(a),
    4: lambda r, a: 2 * r**2 - 1,
    5: lambda r, a: r**2 * np.cos(2 * a),
    6: lambda r, a: r**2 * np.sin(2 * a),
    7: lambda r, a: (3 * r**3 - 2 * r) * np.cos(a),
    8: lambda r, a: (3 * r**3 - 2 * r) * np.sin(a),
    9: lambda r, a: 6 * r**4 - 6 * r**2 + 1,
    10: lambda r, a: r**3 * np.cos(3 * a),
    11: lambda r, a: r**3 * np.sin(3 * a),
    12: lambda r, a: (4 * r**4 - 3 * r**2) * np.cos(2 * a),
    15: lambda r, a: (10 * r**5 - 12 * r**3 + 3 * r) * np.sin(a),
    16: lambda r, a: 20 * r**6 - 30 * r**4 + 12 * r**2 - 1,
    17: lambda r, a: r**4 * np.cos(4 * a),
    27: lambda r, a: r**5 * np.sin(5 * a),
    37: lambda r, a: np.polyval([924, -2772, 3150, -1680, 420, -42, 1], r**2),
}


def abbe_image(recipe, boxes_nm, period_nm, points_nm, focus_nm=0.0):
    """The blurred intensity at points (n, 2), for disjoint boxes repeated with the period (x, y)."""
    orders, coupling = _coupling(recipe, period_nm, source_points(recipe.source), focus_nm)
    waves = _amplitudes(recipe.mask, boxes_nm, period_nm, orders) * np.exp(2j * np.pi * (points_nm @ orders.T))
    return recipe.optics.flare + (1 - recipe.optics.flare) * ((waves @ coupling) * waves.conj()).sum(1).real


def abbe_camera(recipe, period_nm, pixels):
    """A function from disjoint boxes to their intensity [y, x] over a square period, by a coarser source."""
    orders, coupling = _coupling(recipe, (period_nm, period_nm), source_points(recipe.source, 4, 60), 0.0)
    beat_x, beat_y = np.rint((orders[:, None] - orders) * period_nm).astype(int).reshape(-1, 2).T % pixels

    def picture(boxes_nm):
        amplitudes, beats = _amplitudes(recipe.mask, boxes_nm, period_nm, orders), np.zeros((pixels, pixels), complex)
        np.add.at(beats, (beat_y, beat_x), (np.outer(amplitudes, amplitudes.conj()) * coupling).ravel())
        return recipe.optics.flare + (1 - recipe.optics.flare) * np.fft.ifft2(beats, norm="forward").real

    return picture


def _amplitudes(mask, boxes_nm, period_nm, orders):
    drawn = mask.drawn_amplitude * np.exp(1j * np.radians(mask.drawn_phase_deg))
    field = mask.field_amplitude * np.exp(1j * np.radians(mask.field_phase_deg))
    amplitudes = field * ~orders.any(1)
    for low, high in np.reshape(boxes_nm, (-1, 2, 2)):
        along = (high - low) / period_nm * np.sinc(orders * (high - low)) * np.exp(-1j * np.pi * orders * (low + high))
        amplitudes += (drawn - field) * along.prod(1)
    return amplitudes


def _coupling(recipe, period_nm, sigma, focus_nm):
    """The orders, and [a, b]: how order a beats with order b, summed over source points and components of the field."""
    optics = recipe.optics
    cutoff = (1 + np.hypot(*sigma.T).max()) * optics.na / optics.wavelength_nm  # no farther order passes the lens
    most = (cutoff * np.array(period_nm)).astype(int)
    orders = np.mgrid[-most[0] : most[0] + 1, -most[1] : most[1] + 1].reshape(2, -1).T / period_nm
    orders = orders[np.hypot(*orders.T) <= cutoff]
    is_zero = ~orders.any(1)
    fields = _fields(
        recipe, sigma, sigma[:, None] * optics.na + orders * optics.wavelength_nm, focus_nm - optics.best_focus_nm
    )
    coupling = fields.T @ fields.conj()
    blur = np.exp(-2 * (np.pi * recipe.resist.blur_nm) ** 2 * ((orders[:, None] - orders) ** 2).sum(2))
    return orders, coupling * blur / coupling[is_zero, is_zero].real


def source_points(source, rings=24, spokes=240):
    """Points (n, 2), in units of NA, that each stand for the same area of the source."""
    if source.shape == "freeform":  # of whole multiples of its dimmest pixel
        pixels = np.array([row.split() for row in source.pixels], float)
        rows, columns = pixels.nonzero()
        counts = np.rint(pixels[rows, columns] / pixels[rows, columns].min()).astype(int)
        within = np.mgrid[-3:4, -3:4].reshape(2, -1).T / 7
        places = np.column_stack([columns, rows]).repeat(counts, 0)[:, None] + within
        return (places.reshape(-1, 2) * 2 / (len(pixels) - 1) - 1) * [1, -1]
    inner = 0 if source.shape == "conventional" else source.sigma_in
    radii = np.sqrt(inner**2 + (np.arange(rings) + 0.5) / rings * (source.sigma_out**2 - inner**2))
    poles = {"dipole": 2, "quadrupole": 4}.get(source.shape)
    poles, opening = (poles, source.pole_opening_deg) if poles else (1, 360)
    within = ((np.arange(spokes // poles) + 0.5) / (spokes // poles) - 0.5) * opening
    angles = np.radians(source.pole_angle_deg + np.add.outer(np.arange(poles) * 360 / poles, within)).ravel()
    return (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)


def _fields(recipe, sigma, rays, focus_nm):
    """Rows of independent field components, a column for each order. Rays are [source point, order, xy]."""
    optics, index = recipe.optics, recipe.optics.immersion_index
    rho = np.linalg.norm(rays, axis=2)
    passes, rho = rho <= optics.na, np.minimum(rho, optics.na)
    pupil = passes * np.exp(2j * np.pi * focus_nm * (np.sqrt(index**2 - rho**2) - index) / optics.wavelength_nm)
    for number, waves in optics.aberrations_waves:
        pupil *= np.exp(2j * np.pi * waves * FRINGE[number](rho / optics.na, np.arctan2(rays[..., 1], rays[..., 0])))
    if optics.polarization == "scalar":
        return pupil
    tilt, plane = np.arcsin(rho / recipe.resist.index), np.arctan2(rays[..., 1], rays[..., 0])
    pupil *= ((1 - (rho / optics.reduction) ** 2) / np.cos(tilt) ** 2) ** 0.25
    azimuthal = np.arctan2(sigma[:, 1:], sigma[:, :1]) + np.pi / 2
    components = []
    xy = np.pi / 2 * (abs(sigma[:, :1]) > abs(sigma[:, 1:]))
    directions = {"azimuthal": [azimuthal], "x": [0], "y": [np.pi / 2], "xy": [xy], "unpolarized": [0, np.pi / 2]}
    for direction in directions[optics.polarization]:
        within, across = np.cos(direction - plane), np.sin(direction - plane)
        x = within * np.cos(tilt) * np.cos(plane) - across * np.sin(plane)
        y = within * np.cos(tilt) * np.sin(plane) + across * np.cos(plane)
        components += [pupil * x, pupil * y, -pupil * within * np.sin(tilt)]
    return np.concatenate(components)
