"""Measured CDs of a hidden process, by Abbe's sums. Patterns are built here, apart from the product's."""

import math

import numpy as np
from abbe import abbe_image

from fullchip.recipe.files import changed

ALONE_NM = 3200  # the period that stands for no neighbours


def printed_nm(hidden, kind, size, pitch, gap, focus_nm, doses):
    """The CD at each dose, or NaN where the feature is lost."""
    period, bias = min(pitch, ALONE_NM * hidden.scale), hidden.mask.bias_nm
    half, flat = size / 2 + bias, 10.0  # a period too short for any order to pass
    long = ALONE_NM * hidden.scale
    box, periods = {
        "line": ((-half, 0, half, flat), (period, flat)),
        "space": ((size / 2 - bias, 0, period - size / 2 + bias, flat), (period, flat)),
        "contact": ((-half, -half, half, half), (period, period)),
        "line_end": ((gap / 2 - bias, -half, long - gap / 2 + bias, half), (long, period)),
    }[kind]
    x = np.linspace(0, min(periods[0] / 2, max(size, gap) / 2 + 100 * hidden.scale), 200)
    resist, sharp = hidden.resist, changed(hidden, {"optics.best_focus_nm": 0})
    terms = [(0, 1 - sum(resist.spread_shares)), *zip(resist.spread_nm, resist.spread_shares, strict=True)]
    image = 0
    for range_nm, share in terms:
        blurred = changed(sharp, {"resist.blur_nm": math.hypot(resist.blur_nm, range_nm)})
        image += share * abbe_image(blurred, box, periods, np.c_[x, 0 * x], focus_nm - hidden.optics.best_focus_nm)
    sign = hidden.mask.tone * (1 if kind in ("line", "contact") else -1)
    return [2 * _first_zero(x, sign * (image - resist.threshold / dose)) for dose in doses]


def measured_rows(hidden, patterns, focuses_nm, doses, noise_nm, seed=0):
    """Rows of a gauge table. Like a metrologist, it leaves out features that have lost half their size."""
    random, rows = np.random.default_rng(seed), []
    for kind, size, pitch, gap in patterns:
        for focus_nm in focuses_nm:
            for dose, cd in zip(doses, printed_nm(hidden, kind, size, pitch, gap, focus_nm, doses), strict=True):
                drawn = {"kind": kind, "size_nm": size, "pitch_nm": "" if math.isinf(pitch) else pitch, "gap_nm": gap}
                cd_nm = cd + random.normal(0, noise_nm) if cd > (gap or size) / 2 else ""
                rows.append(drawn | {"focus_nm": focus_nm, "dose": dose, "cd_nm": cd_nm})
    return rows


def _first_zero(x, values):
    after = (values <= 0).argmax()
    return np.interp(0, values[[after, after - 1]], x[[after, after - 1]]) if after else math.nan
