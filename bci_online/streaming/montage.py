"""Where named electrodes sit on the head, seen from above."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from drivers.biosemi.caps import CAPS
from drivers.channels import canonical

_BANK_LABEL = re.compile(r"[A-H]([1-9]|[12]\d|3[0-2])")
# As in C3-A2. An ear, a mastoid or an average leaves the site what it is; a scalp site would not.
_REFERENCE = re.compile(r"\s*[-:/]\s*(([AM][12]){1,2}|LE|AR|AVG?|CAR|CMS)$")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_LOW_SITES = {"A1": (-1.25, -0.1), "A2": (1.25, -0.1), "M1": (-1.1, -0.6), "M2": (1.1, -0.6)}


def positions(channel_names: Sequence[str]) -> NDArray[np.float64]:
    """Return (channels, 2) positions; a row is NaN where the name is no known site.

    x points to the right ear and y to the nose. Cz is at the origin, the ring through Fpz, T7 and
    Oz has a radius of about 1, and the lowest sites reach about 1.3. Pass all of a stream's names
    together: the others tell whether C3 is the 10-20 site or the third of a BioSemi bank.
    """
    names = [_REFERENCE.sub("", canonical(name)) for name in channel_names]
    sites = _ten_five()
    banked = {name for name in names if _BANK_LABEL.fullmatch(name)}
    if len(banked - sites.keys()) > len(banked) / 2:
        sites = _bank_sites(banked)
    return np.array([sites.get(name, (np.nan, np.nan)) for name in names]).reshape(-1, 2)


def _bank_sites(labels: set[str]) -> dict[str, tuple[float, float]]:
    """Return the sites of the smallest cap that reaches the last input named."""
    size = 1 + max(map(CAPS["biosemi256"].index, labels))
    cap = next(name for name, wired in CAPS.items() if len(wired) >= size)
    sites = _project(cap)
    if len(CAPS[cap]) <= 64:  # wired in banks too, but MNE knows these by their 10-20 names
        wires = zip(CAPS["biosemi128"], CAPS[cap], strict=False)
        return {label: sites[canonical(site)] for label, site in wires}
    return sites


@cache
def _ten_five() -> dict[str, tuple[float, float]]:
    sites = _project("spherical_1005", ring_degrees=72)
    return _LOW_SITES | sites | {old: sites[new] for old, new in _OLD_NAMES.items()}


@cache
def _project(montage: str, ring_degrees: float = 92) -> dict[str, tuple[float, float]]:
    """Flatten a montage so that distance from the centre is the angle from the vertex."""
    from mne.channels import make_standard_montage

    sites = make_standard_montage(montage).get_positions()["ch_pos"]
    x, y, z = np.array(list(sites.values())).T
    radius = np.degrees(np.arctan2(np.hypot(x, y), z)) / ring_degrees
    flat = radius * np.exp(1j * np.arctan2(y, x))
    return {canonical(name): (at.real, at.imag) for name, at in zip(sites, flat, strict=True)}
