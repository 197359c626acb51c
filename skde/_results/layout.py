"""What a run's first results fix for all later ones."""

from dataclasses import dataclass, field

from skde._results.report import Report


@dataclass
class Layout:
    """The order of the named constraints, and the number of residuals."""

    violation_names: list[str] = field(default_factory=list)
    #: None until a result has had any.
    n_residuals: int | None = None

    def admit(self, report: Report) -> Report:
        """Return the report in this layout, and extend the layout by it. Or change nothing."""
        expected = self.n_residuals
        for residuals in filter(None, report.residuals or ()):
            n_given = len(residuals.vector)
            if expected not in (None, n_given):
                raise ValueError(
                    f"Got {n_given} residuals for a trial, and {expected} for an earlier one. Give "
                    "one for each observation every time, or NaN for a failure. This result was "
                    "not recorded, and the earlier ones are kept."
                )
            expected = n_given
        self.n_residuals = expected
        return report.in_order_of(self.violation_names)
