"""What a basin needs of a model of the value. It knows nothing of residuals."""

from abc import ABC, abstractmethod

from skde._local.regression import Regression, Scales
from skde._local.samples import Neighbours, Sample
from skde._utils.typing import Floats


class ValueModel(ABC):
    """The value near a centre. An offset is the features of a point less those of the centre."""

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
    @abstractmethod
    def learns_from(sample: Sample) -> bool:
        """Whether the result holds what the model needs. Any other counts as failed."""

    @abstractmethod
    def change(self, offset: Floats) -> float:
        """Predict the value there, less the centre's."""

    @abstractmethod
    def quadratic(self, offset: Floats) -> tuple[Floats, Floats]:
        """Return the gradient there, and a Hessian that has no negative curvature."""
