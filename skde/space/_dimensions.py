"""One parameter of a dict space, mapped to a coordinate: its own scale's, or one in [0, 1]."""

import math
import numbers
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Hashable, Mapping, Sequence, Sized
from collections.abc import Set as AbstractSet
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import stats

from skde._checkpoint.describe import Describer, describe, digest
from skde._utils.typing import Floats, Ints
from skde.space._random_variables import RandomVariable, is_random_variable
from skde.space._ranges import Grid, Integer, Range, Real, from_logarithms

#: The probability cut from an unbounded tail, whose last quantile is infinite.
OPEN_TAIL = 1e-3
#: The same at a bounded end: `uniform(0, 4)` never draws 0, and `C=0` would fail.
CLOSED_TAIL = 1e-6
#: How many draws stand in for a distribution that has only `rvs`.
SAMPLE_SIZE = 1024
LARGEST_TABLE = 100_000
#: Among other values, so many numbers keep their order. Each other value weighs this share of them.
FEWEST_ORDERED = 3
WORD_SHARE = 0.05
#: Quantiles equal to so many digits are one point: decoding and encoding moves the last ones.
KEY_DIGITS = 13


def is_number(value: Any) -> bool:
    if type(value) in (int, float):
        return value == value
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def identity_of(value: Any) -> Hashable:
    """Tell 1, 1.0 and True apart, as estimators do, but not 1 and `np.int64(1)`."""
    if type(value) is str:
        return value
    if is_number(value):
        return (isinstance(value, numbers.Integral), value)
    if isinstance(value, tuple):
        return ("tuple", *map(identity_of, value))
    return value if isinstance(value, str | None) else ("object", digest(value))


def has_no_limit(options: Any) -> bool:
    """Whether the numbers are a lone -1 among positive integers, as in LightGBM's `max_depth`."""
    found = [option for option in options if is_number(option)]
    if not all(isinstance(number, numbers.Integral) for number in found):
        return False
    return {number for number in found if number <= 0} == {-1} and max(found) > 0


def _may_differ(value: Any, other: Any) -> bool:
    """Whether two objects with the same description could still act differently."""
    plain = isinstance(value, numbers.Number | np.generic | str | tuple | list | dict | np.ndarray)
    return value is not other and not plain and not hasattr(value, "get_params")


class Dimension(ABC):
    #: The ends of its coordinate.
    low = 0.0
    high = 1.0
    size: float = math.inf
    ordered = True
    integer = False
    #: How many values at its upper end stand outside the order, such as None or "auto".
    n_words = 0

    @abstractmethod
    def values(self, unit: Floats) -> list[Any]: ...

    @abstractmethod
    def locate(self, value: Any) -> float | None:
        """Return the coordinate of `value`, or None if the dimension does not hold it."""

    @abstractmethod
    def snap(self, unit: Floats) -> Floats: ...

    @abstractmethod
    def grid(self) -> Floats:
        """Return a coordinate for each value of a finite dimension, in the user's order."""

    @abstractmethod
    def describe(self, describer: Describer) -> Any: ...

    def gridless(self) -> "Dimension":
        """Return one with the same coordinate, whose values are not rounded to a step."""
        return self

    def same_as(self, other: "Dimension") -> bool:
        return self.size == other.size and self.describe(describe) == other.describe(describe)

    def keys(self, unit: Floats) -> list[Hashable]:
        if self.size == math.inf and not self.integer:
            unit = unit.round(KEY_DIGITS)
        return [identity_of(value) for value in self.values(unit)]


class Continuous(Dimension):
    """A `Real`. As in a box, its coordinate is its value or the logarithm, to full precision."""

    def __init__(self, source: Real) -> None:
        self.source = source
        self.low, self.high = map(float, source._scaled_ends())

    def values(self, x: Floats) -> list[Any]:
        if not self.source.log:
            return x.tolist()
        return from_logarithms(x, self.source.low, self.source.high, self.low, self.high).tolist()

    def keys(self, x: Floats) -> list[Hashable]:
        return self.values(x)

    def locate(self, value: Any) -> float | None:
        if not (is_number(value) and self.source.low <= value <= self.source.high):
            return None
        if self.source.log:
            return min(max(math.log(value), self.low), self.high)
        return float(value)

    def snap(self, x: Floats) -> Floats:
        return x

    def grid(self) -> Floats:
        raise ValueError("A range of real numbers has no list of values.")

    def describe(self, describer: Describer) -> Any:
        scale = "log" if self.source.log else "linear"
        return ["continuous", float(self.source.low), float(self.source.high), scale]


class Interval(Dimension):
    """An `Integer`, or a `Real` whose ends are equal."""

    def __init__(self, source: Range) -> None:
        self.source = source
        self.integer = isinstance(source, Integer)
        if self.integer or source.low == source.high:
            self.size = int(source.high - source.low) + 1

    def values(self, unit: Floats) -> list[Any]:
        return self.source._values(unit).tolist()

    def locate(self, value: Any) -> float | None:
        inside = is_number(value) and self.source.low <= value <= self.source.high
        if not inside or (self.integer and value != int(value)):
            return None
        return float(self.source._units(value))

    def snap(self, unit: Floats) -> Floats:
        return unit if self.size == math.inf else self.source._units(self.source._values(unit))

    def grid(self) -> Floats:
        return self.source._units(self.source.low + np.arange(self.size))

    def describe(self, describer: Describer) -> Any:
        kind = "integer" if self.integer else "real"
        scale = "log" if self.source.log else "linear"
        return [kind, float(self.source.low), float(self.source.high), scale]


class Stepped(Dimension):
    """A `Real` or an `Integer` with a step. It also locates values between the steps."""

    def __init__(self, source: Range, steps: Grid, *, rounds: bool = True) -> None:
        self.source = source
        self.steps = steps
        self.rounds = rounds
        self.integer = isinstance(source, Integer)
        self.size = steps.size
        self.low = steps.low
        self.high = steps.high

    def gridless(self) -> Dimension:
        return Stepped(self.source, self.steps, rounds=False)

    def values(self, x: Floats) -> list[Any]:
        return self.snap(x).astype(np.int64 if self.integer else float).tolist()

    def locate(self, value: Any) -> float | None:
        if not (is_number(value) and math.isfinite(value)):
            return None
        x = float(self.steps.tidied(float(value)))
        if not self.source.low <= x <= self.source.high or (self.integer and x % 1):
            return None
        return x

    def snap(self, x: Floats) -> Floats:
        return self.steps.nearest(x) if self.rounds else x

    def grid(self) -> Floats:
        return self.steps.at(np.arange(self.steps.size))

    def describe(self, describer: Describer) -> Any:
        kind = "integer" if self.integer else "real"
        return [kind, self.steps.first, self.steps.limit, "step", self.steps.step]


class Quantiles(Dimension):
    """A SciPy distribution that is continuous, or has too many values to list."""

    def __init__(self, source: Any, integer: bool) -> None:
        self.source = source
        self.integer = integer
        low, high = (CLOSED_TAIL if np.isfinite(end) else OPEN_TAIL for end in source.support())
        self.first = low
        self.span = 1 - low - high

    def values(self, unit: Floats) -> list[Any]:
        values = self.source.ppf(self.first + self.span * unit)
        return (values.astype(np.int64) if self.integer else values).tolist()

    def locate(self, value: Any) -> float | None:
        low, high = self.source.support()
        if not (is_number(value) and low <= value <= high):
            return None
        if self.integer and value % 1:
            return None
        return float(np.clip((self.source.cdf(value) - self.first) / self.span, 0, 1))

    def snap(self, unit: Floats) -> Floats:
        return unit

    def grid(self) -> Floats:
        raise ValueError("A continuous distribution has no list of values.")

    def describe(self, describer: Describer) -> Any:
        if isinstance(self.source, RandomVariable):
            return ["random variable", self.source.landmarks()]
        return ["distribution", describer(self.source)]


class Choices(Dimension):
    """Separate values, each with a cell of the coordinate. Numbers are in ascending order.

    *Words* come after them: anything that is no number, and a -1 that means no limit. Where there
    are words and few numbers, nothing is in order.
    """

    def __init__(self, options: Sequence[Any], weights: Any = None) -> None:
        self.all_numbers = all(map(is_number, options))
        self.no_limit = weights is None and self._has_no_limit(options)
        distinct, widths = self._merge_equal(options, weights)
        words = [identity for identity, option in distinct.items() if self._is_word(option)]
        word_set = set(words)
        numeric = [identity for identity in distinct if identity not in word_set]

        self.ordered = not words or (weights is None and len(numeric) >= FEWEST_ORDERED)
        if self.ordered:
            # None and -1 often mean no limit, so they come next to the largest number.
            words.sort(key=lambda identity: identity not in (None, identity_of(-1)))
            self.identities = sorted(numeric, key=distinct.__getitem__) + words
            self.n_words = len(words)
            widths |= dict.fromkeys(words, max(1, WORD_SHARE * len(numeric)))
        elif self.all_numbers:
            self.identities = sorted(distinct, key=distinct.__getitem__)
        else:
            self.identities = list(distinct)

        self.options = [distinct[identity] for identity in self.identities]
        self.size = len(self.options)
        cells = np.array([widths[identity] for identity in self.identities])
        self.ends = np.cumsum(cells) / cells.sum()
        self.centres = self.ends - cells / cells.sum() / 2
        self.index_of = {identity: i for i, identity in enumerate(self.identities)}
        #: The index of each option, in the order of the user's list.
        self.listed = [self.index_of[identity] for identity in distinct]

    def _has_no_limit(self, options: Sequence[Any]) -> bool:
        return has_no_limit(options)

    def _is_word(self, option: Any) -> bool:
        return not is_number(option) or (self.no_limit and option == -1)

    def _merge_equal(
        self, options: Sequence[Any], weights: Any
    ) -> tuple[dict[Hashable, Any], dict[Hashable, float]]:
        """Return the distinct options and the widths of their cells, both by identity."""
        distinct: dict[Hashable, Any] = {}
        widths: dict[Hashable, float] = {}
        for i, option in enumerate(options):
            identity = identity_of(option)
            if weights is None and identity in distinct and _may_differ(option, distinct[identity]):
                identity = (identity, i)
            distinct.setdefault(identity, option)
            if self.all_numbers and weights is not None:  # a distribution shapes an ordered axis
                widths[identity] = widths.get(identity, 0.0) + weights[i]
            else:
                widths[identity] = 1.0
        return distinct, widths

    def as_listed(self) -> list[Any]:
        return [self.options[i] for i in self.listed]

    def indices(self, unit: Floats) -> Ints:
        return np.searchsorted(self.ends[:-1], unit, side="right")

    def values(self, unit: Floats) -> list[Any]:
        return [self.options[i] for i in self.indices(unit)]

    def keys(self, unit: Floats) -> list[Hashable]:
        return [self.identities[i] for i in self.indices(unit)]

    def locate(self, value: Any) -> float | None:
        identity = identity_of(value)
        if identity in self.index_of:
            # Objects that are described alike are told apart by being the very one listed.
            twins = (i for i, option in enumerate(self.options) if option is value)
            index = self.index_of[identity]
            index = next(twins, index) if _may_differ(value, self.options[index]) else index
            return float(self.centres[index])
        if (self.ordered or self.all_numbers) and is_number(value) and value in self.options:
            return float(self.centres[self.options.index(value)])
        return None

    def snap(self, unit: Floats) -> Floats:
        return self.centres[self.indices(unit)]

    def grid(self) -> Floats:
        return self.centres[self.listed]

    def describe(self, describer: Describer) -> Any:
        if not self.n_words:
            return ["choices", describer(self.options)]
        if self.all_numbers:  # whose order in the list does not matter
            return ["numbers and no limit", describer(self.options)]
        kind = "numbers, no limit and words" if self.no_limit else "numbers and words"
        return [kind, describer(self.as_listed())]


class Numbers(Dimension):
    """What `Choices` makes of numbers of one type, without a step for each of millions."""

    def __init__(self, source: Any) -> None:
        self.source = source
        if isinstance(source, range):
            self.ascending: Any = source if source.step > 0 else source[::-1]
            self.first_listed: Any = range(len(source))[:: 1 if source.step > 0 else -1]
        else:
            self.ascending, self.first_listed = np.unique(source, return_index=True)
        self.size = len(self.ascending)

    @staticmethod
    def suits(source: Any) -> bool:
        if isinstance(source, range):
            return True
        if isinstance(source, list | tuple) and set(map(type, source)) in ({int}, {float}):
            source = np.array(source)
        plain = type(source) is np.ndarray and source.ndim == 1 and source.dtype.kind in "iuf"
        if not plain or np.isnan(source).any():
            return False
        return not (source.min() == -1 and has_no_limit(source))

    def indices(self, unit: Floats) -> Ints:
        return np.minimum(unit * self.size, self.size - 1).astype(np.intp)

    def values(self, unit: Floats) -> list[Any]:
        return [self.source[self.first_listed[i]] for i in self.indices(unit)]

    def locate(self, value: Any) -> float | None:
        i = bisect_left(self.ascending, value) if is_number(value) else int(self.size)
        return (i + 0.5) / self.size if i < self.size and self.ascending[i] == value else None

    def snap(self, unit: Floats) -> Floats:
        return (self.indices(unit) + 0.5) / self.size

    def grid(self) -> Floats:
        return (np.argsort(self.first_listed) + 0.5) / self.size

    def same_as(self, other: Dimension) -> bool:
        if not isinstance(other, Numbers) or self.size != other.size:
            return super().same_as(other)
        return self.source is other.source or np.array_equal(self.ascending, other.ascending)

    def describe(self, describer: Describer) -> Any:
        return ["choices", describer(np.asarray(self.ascending).tolist())]


class Sampled(Choices):
    """An object with only `rvs`, through the quantiles of a fixed sample."""

    def __init__(self, source: Any) -> None:
        random_state = np.random.RandomState(0)
        draws = [source.rvs(random_state=random_state) for _ in range(SAMPLE_SIZE)]
        draws = [d.item() if isinstance(d, np.ndarray) and d.ndim == 0 else d for d in draws]
        super().__init__(draws, np.ones(SAMPLE_SIZE))

    def describe(self, describer: Describer) -> Any:
        return ["sample", describer.digest(self.options)]


def make_dimension(name: str, source: Any) -> Dimension:
    if isinstance(source, Range) and (steps := source._grid()) is not None:
        return Stepped(source, steps)
    if isinstance(source, Real) and source.low < source.high:
        return Continuous(source)
    if isinstance(source, Range):
        return Interval(source)
    if all(hasattr(source, method) for method in ("rvs", "ppf", "cdf", "support")):
        return _from_distribution(name, source)
    if hasattr(source, "rvs"):
        return Sampled(source)
    if is_random_variable(source):
        if isinstance(source, type):
            raise TypeError(
                f"Parameter {name!r} has the class {source.__name__}, not a random variable. Call "
                "it with its parameters, as in stats.Normal(mu=0, sigma=1)."
            )
        return _from_distribution(name, RandomVariable(source))
    unusable = isinstance(source, str | bytes | Mapping | AbstractSet)
    if unusable or not isinstance(source, Sized) or not np.iterable(source):
        raise TypeError(
            f"Parameter {name!r} needs a list of choices or a distribution; got {source!r}. "
            "Put choices, even a single one, in a list."
        )
    if len(source) == 0:
        raise ValueError(f"Parameter {name!r} has no choices. List at least one, or remove it.")
    if isinstance(source, range) and source.step == 1:
        return Interval(Integer(source[0], source[-1]))
    return Numbers(source) if Numbers.suits(source) else Choices(list(source))


def _from_distribution(name: str, source: Any) -> Dimension:
    with np.errstate(invalid="ignore"):
        median = source.ppf(0.5)
    if np.ndim(median):
        return Sampled(source)
    if not np.isfinite(median):
        with suppress(ValueError):  # at a scale of 0, SciPy has no quantiles but draws the location
            if np.isfinite(only := source.rvs(random_state=0)):
                return Choices([float(only)])
        raise ValueError(
            f"The distribution of parameter {name!r} has invalid arguments. "
            "Check that its ends are in order and that its scale is positive."
        )
    family = getattr(source, "dist", source)
    if isinstance(source, RandomVariable):
        is_discrete = source.is_discrete()
    else:
        is_discrete = isinstance(family, stats.rv_discrete)
    if not is_discrete:
        return Quantiles(source, integer=False)
    low, high = source.support()
    if getattr(family, "name", None) == "randint":
        return Interval(Integer(low, high))
    if hasattr(family, "xk"):
        values = family.xk + (low - family.xk.min())
        weights = family.pk
    else:
        low = low if np.isfinite(low) else source.ppf(OPEN_TAIL)
        high = high if np.isfinite(high) else source.ppf(1 - OPEN_TAIL)
        if high - low > LARGEST_TABLE:
            return Quantiles(source, integer=True)
        values = np.arange(int(low), int(high) + 1)
        weights = source.pmf(values)
    likely = weights > 1e-12
    return Choices(values[likely].tolist(), weights[likely])
