"""The experiments of the five papers, and their published figures."""

from skde.benchmarks._papers import cade, dade, deep, gade, sade

PAPERS = {
    "sade": sade.PAPER,
    "dade": dade.PAPER,
    "cade": cade.PAPER,
    "gade": gade.PAPER,
    "deep": deep.PAPER,
}
