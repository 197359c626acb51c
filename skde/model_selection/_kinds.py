"""Names for the kinds of model in a search that tries several."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from skde.model_selection._ensemble.averaging import predictor_of


class Kinds:
    """The kinds are the models among a parameter's values, if it has several."""

    def __init__(self, space: Any, settings: list[dict[str, Any]]) -> None:
        """`space` is a dict or a list of them. Its order numbers the models of one class."""
        #: By parameter, the name of each of its models, by the model's `id`.
        self.labels: dict[str, dict[int, str]] = {}
        models: dict[str, dict[int, Any]] = defaultdict(dict)
        for name, value in _values_in(space, settings):
            if hasattr(value, "get_params") and hasattr(value, "predict"):
                models[name][id(value)] = value
        for name, by_id in models.items():
            if len(by_id) > 1:
                self.labels[name] = dict(zip(by_id, _labels(list(by_id.values())), strict=True))

        kinds_by_name = defaultdict(set)
        for setting in settings:
            for name in setting:
                kinds_by_name[name].add(self._owner(setting, name))
        #: The parameters of several kinds, in each of which they mean another thing.
        self.shared = {name for name, kinds in kinds_by_name.items() if len(kinds - {None}) > 1}

    def __bool__(self) -> bool:
        return bool(self.labels)

    def of(self, setting: Mapping[str, Any]) -> str:
        labels = [self._label(setting, name) for name in self.labels]
        return ", ".join(label for label in labels if label is not None) or "default"

    def _label(self, setting: Mapping[str, Any], name: str) -> str | None:
        return self.labels[name].get(id(setting.get(name)))

    def _owner(self, setting: Mapping[str, Any], name: str) -> str | None:
        """Return the kind whose parameter this is."""
        for step in self.labels:
            if name.startswith(f"{step}__"):
                return self._label(setting, step)
        return None

    def name_in(self, setting: Mapping[str, Any], name: str) -> str:
        if name in self.shared and self._owner(setting, name) is not None:
            return f"{name} ({self._owner(setting, name)})"
        return name

    def labelled(self, setting: Mapping[str, Any]) -> dict[str, Any]:
        """Return it with names in place of models, and with shared parameters told apart."""
        labelled = {self.name_in(setting, name): value for name, value in setting.items()}
        for name in self.labels.keys() & setting.keys():
            labelled[name] = self._label(setting, name) or setting[name]
        return labelled


def _values_in(space: Any, settings: list[dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    for one in [space] if isinstance(space, Mapping) else space:
        for name, values in one.items():
            if isinstance(values, list | tuple):
                yield from ((name, value) for value in values)
    for setting in settings:
        yield from setting.items()


def _labels(models: list[Any]) -> list[str]:
    """Name each by its class, and number those of one class."""
    names = [type(predictor_of(model)).__name__ for model in models]
    totals = Counter(names)
    seen = Counter[str]()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if totals[name] == 1 else f"{name} {seen[name]}")
    return labels
