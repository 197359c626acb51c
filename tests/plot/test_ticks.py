"""The labels of an axis can be read, whatever its range."""

from itertools import combinations

import numpy as np
import pytest
from support import extra

from skde import JADE, Real
from skde.plot import plot_contour, plot_parameters

RANGES = [(2, 32), (1, 1.2), (3, 8), (2, 19), (1e-4, 2e-3), (1e-5, 9e-5), (2e4, 7e5), (1e-9, 3e-8)]
RANGES += [(1, 7), (1, 11), (2, 800), (2, 2100), (1e-12, 1e3), (1e8, 3e9), (0.0011, 0.0014)]


def assert_legible(axis):
    low, high = axis.get_view_interval()
    ticks = axis.get_major_ticks() + axis.get_minor_ticks()
    labels = [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]
    boxes = [label.get_window_extent().padded(1) for label in labels if label.get_text()]
    assert len(boxes) >= 2, (low, high)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2)), (low, high)


def study(log):
    space = {f"p{i:02}": Real(*ends, log=log) for i, ends in enumerate(RANGES)}
    opt = JADE(space)
    columns = {name: np.geomspace(own.low, own.high, 5) for name, own in space.items()}
    opt.add(columns | {"p01": columns["p01"][[1, 4, 0, 3, 2]], "value": np.arange(5.0)})
    return opt


@pytest.mark.slow
@pytest.mark.parametrize("log", [True, False])
def test_tick_labels_do_not_overlap(log):
    pyplot = extra("matplotlib.pyplot")
    panels = plot_parameters(study(log))
    panels.figure_.draw_without_rendering()
    for panel in panels.ax_:
        assert_legible(panel.xaxis)
    contour = plot_contour(study(log), "p00", "p01")
    contour.figure_.draw_without_rendering()
    assert_legible(contour.ax_.xaxis)
    assert_legible(contour.ax_.yaxis)
    pyplot.close("all")
