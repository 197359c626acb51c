"""Small simulators to be fitted to noisy observations, within wide ranges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, expm
from scipy.special import wrightomega

from skde import Real


class Task(NamedTuple):
    simulate: Callable
    space: list
    truth: list
    #: The deviation of the observations' errors, over that of the true output.
    noise: float


def reactions(rates):
    """Five first-order reactions among five species."""
    matrix = np.zeros((5, 5))
    for rate, (source, product) in zip(
        rates, [(0, 1), (0, 2), (2, 3), (2, 4), (4, 2)], strict=True
    ):
        matrix[source, source] -= rate
        matrix[product, source] += rate
    step = expm(3 * matrix)
    amounts = [np.array([100.0, 0, 0, 0, 0])]
    for _ in range(12):
        amounts.append(step @ amounts[-1])
    return np.ravel(amounts[1:])


def fermenter(parameters):
    """Cells that grow on a substrate by Monod's law, and then die off."""
    growth, saturation, cell_yield, death, cells, substrate = parameters
    observed = []
    for step in range(160):
        eaten = 0.25 * growth * cells / (cell_yield * (saturation + substrate))
        left = substrate / (1 + eaten)
        cells += cell_yield * (substrate - left) - 0.25 * death * cells
        substrate = left
        if step % 8 == 7:
            observed += [2 * cells, substrate]
    return np.array(observed)


def wall(conductances):
    """Temperatures in a wall of 12 layers, after either of its faces is warmed."""
    k = np.asarray(conductances)
    rates, modes = eigh_tridiagonal(k[:-1] + k[1:], -k[1:-1])
    rise = -np.expm1(-np.outer([0.5, 2, 8, 40], rates)) / rates
    return np.ravel([(rise * k[face] * modes[face]) @ modes.T for face in (0, -1)])


def battery(parameters):
    """The impedance of a resistor, two RC elements and a diffusion, in series."""
    series, fast, fast_time, slow, slow_time, diffusion = parameters
    s = 1j * np.geomspace(1e-2, 1e4, 30)
    z = series + fast / (1 + s * fast_time) + slow / (1 + s * slow_time) + diffusion / np.sqrt(s)
    return np.concatenate([z.real, 3 * z.imag])


def solar_cell(parameters):
    """The current of the single-diode model, at each voltage."""
    light, dark, ideality, series, shunt = parameters
    volts = np.linspace(-0.2, 0.6, 30)
    thermal = 0.0264 * ideality
    share = shunt / (series + shunt)
    exponent = share * (series * (light + dark) + volts) / thermal
    diode = wrightomega(np.log(share * series * dark / thermal) + exponent).real
    return share * (light + dark - volts / shunt) - thermal / series * diode


def building(parameters):
    """How strongly three storeys on springs answer to shaking, by frequency."""
    k1, k2, k3, damping, force = parameters
    squares, modes = eigh_tridiagonal([k1 + k2, k2 + k3, k3], [-k2, -k3])
    omega = np.linspace(0.2, 6, 60)[:, None]
    answers = modes[0] / (squares - omega**2 + 2j * damping * omega * np.sqrt(squares))
    return np.log(abs(force * answers @ modes[[0, 2]].T)).ravel()


def spill(parameters):
    """A pollutant that was spilt twice in a channel, at three stations."""
    mass, diffusion, speed, place, delay = parameters
    x = np.array([0.5, 1.5, 3])[:, None]
    t = np.linspace(1, 40, 25)

    def cloud(distance, age):
        spread = 4 * diffusion * np.maximum(age, 1e-9)
        return mass * np.exp(-((distance - speed * age) ** 2) / spread) / np.sqrt(np.pi * spread)

    return np.log1p(cloud(x, t) + cloud(x - place, t - delay)).ravel()


def wide(low, high):
    return Real(low, high, log=True)


TASKS = {
    "reactions": Task(reactions, [wide(1e-3, 3)] * 5, [0.06, 0.03, 0.02, 0.27, 0.04], 0.02),
    "fermenter": Task(
        fermenter,
        [Real(0.05, 1.5), wide(0.05, 30), Real(0.1, 1), Real(0, 0.2), wide(0.005, 2), Real(5, 40)],
        [0.38, 3.5, 0.45, 0.03, 0.08, 18],
        0.03,
    ),
    "wall": Task(
        wall,
        [wide(0.03, 30)] * 12,
        [2.1, 0.6, 3.5, 1.2, 0.3, 0.9, 4, 1.6, 0.5, 2.4, 0.8, 1.5],
        0.01,
    ),
    "battery": Task(
        battery,
        [Real(0, 1), Real(0, 1), wide(1e-5, 10), Real(0, 1), wide(1e-5, 10), Real(0, 0.2)],
        [0.11, 0.07, 8e-4, 0.19, 0.06, 0.015],
        0.02,
    ),
    "solar cell": Task(
        solar_cell,
        [Real(0, 1), wide(1e-9, 1e-5), Real(1, 2), Real(0.001, 0.5), Real(1, 100)],
        [0.76, 3e-7, 1.48, 0.036, 54],
        0.005,
    ),
    "building": Task(
        building,
        [Real(1, 15), Real(1, 15), Real(1, 15), wide(0.005, 0.3), wide(0.1, 10)],
        [9.5, 4, 2.6, 0.04, 1.7],
        0.05,
    ),
    "spill": Task(
        spill,
        [Real(1, 20), wide(0.005, 0.5), Real(0, 0.4), Real(0, 3), Real(5, 35)],
        [10, 0.07, 0.08, 1.2, 14.5],
        0.05,
    ),
}
