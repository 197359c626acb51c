"""Size the ten-bar cantilever truss. One analysis gives its mass, ten stresses and its sag."""

import numpy as np

from skde import AutoDE, Evaluation, Real, param_importances

# Inches, pounds and psi. The last two nodes are fixed to the wall.
NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
LOADS = np.array([0, 0, 0, -1e5, 0, 0, 0, -1e5])
MODULUS, DENSITY, MAX_STRESS, MAX_SAG = 1e7, 0.1, 25_000, 2.0
SPACE = {f"bar{i}": Real(0.1, 35) for i in range(len(BARS))}


def analyse(design):
    areas = np.array([design[name] for name in SPACE])
    lengths = np.array([np.linalg.norm(NODES[b] - NODES[a]) for a, b in BARS])
    stretch = np.zeros((len(BARS), *NODES.shape))  # of each bar, by each node's displacement
    for bar, (a, b) in enumerate(BARS):
        direction = (NODES[b] - NODES[a]) / lengths[bar]
        stretch[bar, a], stretch[bar, b] = -direction, direction
    stretch = stretch.reshape(len(BARS), -1)[:, : len(LOADS)]
    displacements = np.linalg.solve(stretch.T * (MODULUS * areas / lengths) @ stretch, LOADS)
    stresses, sags = MODULUS * stretch @ displacements / lengths, -displacements[[1, 3]]
    return Evaluation(
        DENSITY * areas @ lengths,
        violations=[*(abs(stresses) - MAX_STRESS), *(sags - MAX_SAG)],
        outputs={"sag": sags.max()},
    )


opt = AutoDE(SPACE, max_evals=150, random_state=0).fit(analyse)
print(f"{opt.best_value_:.2f} lb after {opt.n_evals_} analyses; the lightest known is 5060.85 lb")
print({name: round(area, 2) for name, area in opt.best_x_.items()})
print("The sag depends most on", list(param_importances(opt, metric="output_sag"))[:3])
