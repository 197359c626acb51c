"""What a basin needs of a model of the value. It knows nothing of residuals."""

from abc import ABC, abstractmethod

from skde._local.regression import Regression, Scales
from skde._local.samples import Neighbours, Sample
from skde._utils.typing import Floats


class ValueModel(ABC):
    """The value near a centre. An offset is the features of a point less those of the centre."""

    #: The first radius, as a share of the ranges. A large one steps over small basins, and wastes
    #: a trial.
    first_radius = 0.3
    #: A geometry step is this share of the radius. Short ones show the slope, long ones the trend.
    geometry = 0.25
    #: The first geometry steps, as shares of the ranges. Long ones show which way the best basin
    #: lies, and short ones make the most of a user's guess.
    from_the_centre = 0.3
    from_a_guess = 0.075
    #: The results, for each dimension, from which it learns.
    neighbours_per_dimension = 5
    #: By this factor it needs more results than a model of residuals to make a step's progress.
    slowness = 1

    regression: Regression
    #: The scales for the next model of this place.
    learned_scales: Scales
    #: `change` and `quadratic` are in multiples of this value, so that nothing overflows.
    unit: float
    #: The deviation of the noise in the centre's value.
    noise: float

    @abstractmethod
    def __init__(self, neighbours: Neighbours, scales: Scales) -> None: ...

    @staticmethod
    def first_scales(n_features: int) -> Scales:
        return Scales.first(n_features)

    @staticmethod
    def size(first_value: float, value: float) -> float:
        """Return what a gain is small beside, in a basin that has come from `first_value`."""
        return abs(value)

    @staticmethod
    def promise(start: Sample, best: Sample) -> float:
        """Rank the start of a descent that is to beat `best`. The least is taken first."""
        return start.value

    @staticmethod
    def fits_alike(sample: Sample, minimum: Sample) -> bool:
        """Whether a descent from the result is sure to end no lower than at that minimum."""
        return False

    @staticmethod
    @abstractmethod
    def learns_from(sample: Sample) -> bool:
        """Whether the result holds what the model needs. Any other counts as failed."""

    @abstractmethod
    def change(self, offset: Floats) -> float:
        """Predict the value there, less the centre's."""

    @abstractmethod
    def quadratic(self, offset: Floats) -> tuple[Floats, Floats]:
        """Return the gradient there, and a Hessian that has no negative curvature."""
