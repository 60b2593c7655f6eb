"""A spherical head of radius 1: where the electrodes sit and what each picks up from a dipole.

x points to the right ear, y to the nose and z to the vertex.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.channels import canonical
from drivers.errors import InputError

CAPS = ("biosemi16", "biosemi32", "biosemi64", "biosemi128", "biosemi160", "biosemi256")

# The external electrodes as Nieto et al. (2022) placed them.
EXG_SITES = {
    "EXG1": (-1.0, -0.1, -0.5),  # ear lobes
    "EXG2": (1.0, -0.1, -0.5),
    "EXG3": (-0.7, 0.7, -0.3),  # temples
    "EXG4": (0.7, 0.7, -0.3),
    "EXG5": (0.3, 0.95, -0.1),  # above and below the right eye
    "EXG6": (0.3, 0.95, -0.7),
    "EXG7": (0.2, 1.0, -1.3),  # upper and lower lip
    "EXG8": (0.2, 0.9, -1.5),
}
_EYES = np.array([[-0.27, 0.6, -0.33], [0.27, 0.6, -0.33]])


def on_sphere(points: ArrayLike) -> NDArray[np.float64]:
    """Scale (n, 3) points to unit length."""
    xyz = np.asarray(points, dtype=float)
    return xyz / np.linalg.norm(xyz, axis=1, keepdims=True)


def electrodes(
    cap: str | Sequence[str], *, exg: bool
) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    """The labels of a cap in wire order, or the given ones, and their (channels, 3) positions."""
    from mne.channels import make_standard_montage

    def sites(montage: str) -> dict[str, NDArray[np.float64]]:
        return make_standard_montage(montage).get_positions()["ch_pos"]

    if not isinstance(cap, str):
        known = {
            canonical(name): at
            for name, at in (sites("spherical_1005") | sites("biosemi64") | EXG_SITES).items()
        }
        if unknown := [name for name in cap if canonical(name) not in known]:
            raise InputError(
                f"The simulated head has no site {', '.join(unknown[:8])}. Give 10-20 labels, or "
                f"one of the caps {', '.join(CAPS)}."
            )
        scalp = {name: np.asarray(known[canonical(name)]) for name in cap}
    elif cap in CAPS:
        scalp = sites(cap)
    else:
        raise InputError(f"There is no simulated cap {cap!r}. Choose one of {', '.join(CAPS)}.")
    external = EXG_SITES if exg else {}
    return (*scalp, *external), np.array([*on_sphere(list(scalp.values())), *external.values()])


def lead_field(
    sensors: NDArray[np.float64], dipoles: NDArray[np.float64], moments: NDArray[np.float64]
) -> NDArray[np.float64]:
    """(channels, dipoles) potentials on a homogeneous sphere (Frank 1952).

    A radial dipole gives 1 on the scalp right above it. Electrodes on the face stand outside the
    sphere, and pick up less the further out they are.
    """
    reach = np.linalg.norm(sensors, axis=1, keepdims=True) ** -4
    sensors = on_sphere(sensors)
    offset = sensors[:, None] - dipoles[None]
    distance = np.linalg.norm(offset, axis=2, keepdims=True)
    boundary = (sensors[:, None] + offset / distance) / (
        1 + distance - (sensors @ dipoles.T)[..., None]
    )
    field = np.einsum("cdk,dk->cd", 2 * offset / distance**3 + boundary, on_sphere(moments))
    depth = 1 - np.linalg.norm(dipoles, axis=1)
    return reach * field / (2 / depth**2 + 1 / depth)


def blink_pattern(sensors: NDArray[np.float64]) -> NDArray[np.float64]:
    """(channels,) spread of a blink: about 1 at Fp1 and Fp2, and negative below the eyes."""
    forehead = on_sphere([[0.31, 0.95, 0.0]])
    upward = np.tile([0.0, 0.3, 1.0], (2, 1))
    field = lead_field(np.vstack([sensors, forehead]), _EYES, upward).sum(axis=1)
    return field[:-1] / field[-1]
