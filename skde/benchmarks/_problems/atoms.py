"""Potential energies of ten atoms: problems 2, 5 and 6 of CEC 2011."""

from dataclasses import dataclass

import numpy as np

from skde._utils.typing import Floats, Ints
from skde.benchmarks._problems.problem import Formula, Problem

N_ATOMS = 10


def _squared_distances(x: Floats) -> Floats:
    atoms = x.reshape(len(x), N_ATOMS, 3).transpose(2, 0, 1)
    return ((atoms[..., :, None] - atoms[..., None, :]) ** 2).sum(axis=0)  # (n, atoms, atoms)


def lennard_jones(x: Floats) -> Floats:
    pairs = _squared_distances(x)[:, ~np.tri(N_ATOMS, dtype=bool)]
    with np.errstate(divide="ignore", over="ignore"):
        sixth = 1 / (pairs * pairs * pairs)
        return (sixth * (sixth - 2)).sum(axis=1)  # +inf, not NaN, for coincident atoms


@dataclass(frozen=True)
class Tersoff:
    """The potential, with its constants under Tersoff's symbols."""

    A: float
    B: float
    lambda1: float
    lambda2: float
    beta: float
    n: float
    c: float
    d: float
    h: float
    R: float
    W: float

    def __call__(self, x: Floats) -> Floats:
        r = np.sqrt(_squared_distances(x))
        near = (r < self.R + self.W) & ~np.eye(N_ATOMS, dtype=bool)
        cutoff = near * (1 - np.sin(np.pi / 2 * np.clip((r - self.R) / self.W, -1, 1))) / 2
        # Only near pairs count. Taken literally, a distant one would add 0 times infinity.
        row, i, j = np.nonzero(near)
        r_ij = r[row, i, j]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            zeta = self._zeta(r_ij[:, None], r[row, i], r[row, j], cutoff[row, i], j)
            bond_order = (1 + (self.beta * zeta) ** self.n) ** (-0.5 / self.n)
        repulsion = self.A * np.exp(-self.lambda1 * r_ij)
        attraction = self.B * np.exp(-self.lambda2 * r_ij)
        bonds = cutoff[row, i, j] * (repulsion - bond_order * attraction)
        bonds[r_ij == 0] = np.inf
        energy = np.bincount(row, bonds, minlength=len(x)) / 2
        return np.where(np.isnan(energy), np.inf, energy)

    def _zeta(self, r_ij: Ints, r_ik: Floats, r_jk: Floats, cutoff_ik: Floats, j: Ints) -> Floats:
        # The law of cosines squares r_jk. The competition's code cubes it, and every published
        # result comes from that code.
        cosine = (r_ij**2 + r_ik**2 - r_jk**2 * r_jk) / (2 * r_ij * r_ik)
        angular = 1 + (self.c / self.d) ** 2 - self.c**2 / (self.d**2 + (self.h - cosine) ** 2)
        gap = self.lambda2 * (r_ij - r_ik)
        terms = cutoff_ik * angular * np.exp(gap**2 * gap)  # (pairs, atoms)
        third_atom = (cutoff_ik > 0) & (np.arange(N_ATOMS) != j[:, None])
        return np.where(third_atom, terms, 0).sum(axis=1)


_SI_B = Tersoff(3264.7, 95.373, 3.2394, 1.3258, 0.33675, 22.956, 4.8381, 2.0417, 0, 3, 0.2)
_SI_C = Tersoff(
    1830.8, 471.18, 2.4799, 1.7322, 1.0999e-6, 0.78734, 100390, 16.218, -0.59826, 2.85, 0.15
)

# name: formula, the lowest energy that basin hopping found in the box
ATOMS: dict[str, tuple[Formula, float]] = {
    "lennard_jones": (lennard_jones, -28.422531893438),
    "tersoff_b": (_SI_B, -36.928601449115),
    "tersoff_c": (_SI_C, -29.166115505672),
}


def atoms(name: str) -> Problem:
    """Return the cluster in the box of the competition's report."""
    formula, optimum = ATOMS[name]
    reach = 4 + np.repeat(np.arange(N_ATOMS - 1), 3) / 4
    box = [(0, 4), (0, 4), (0, np.pi), *zip(-reach, reach, strict=True)]
    return Problem(name, formula, box, optimum=optimum)
