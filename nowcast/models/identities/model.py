"""The wrapper that imposes identities on a model's unpublished periods, through the conditioning step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowcast.arrays import Booleans, Floats, Integers
from nowcast.data.panel import Panel
from nowcast.models.aggregation import complete_values
from nowcast.models.base import Conditional, Model, Moments, parameter_rows
from nowcast.models.conditioning import Constraints, UpdatedConditional, condition_gaussian, first_recent_row
from nowcast.models.identities.identity import FittedIdentity, ImposedIdentity
from nowcast.models.identities.monthly import monthly_growth
from nowcast.models.stored import stored
from nowcast.models.wrappers import WrappedModel

_TOTALS_FIRST = 1e6  # times the variance of a total, so that it follows judgement on its members


@stored("IdentityModel")
@dataclass(frozen=True, eq=False)
class IdentityModel(WrappedModel):
    identities: tuple[FittedIdentity, ...]  # a subtotal's comes before that of its total

    def describe(self) -> str:
        count = "an identity" if len(self.identities) == 1 else f"{len(self.identities)} identities"
        return f"{self.inner.describe()}, with {count}"

    def wrap(self, inner: Conditional, panel: Panel) -> Conditional:
        """Periods beyond the horizon are imposed afterwards, so that asking for them changes no nowcast."""
        names = {name for identity in self.identities for name in identity.names}
        known = ~np.isnan(complete_values(panel)[:, np.isin(panel.names, list(names))]).all(axis=1)
        end = max(panel.horizon_end, int(panel.months[known].max(initial=0)))
        for first, last in ((int(panel.months[first_recent_row(panel)]), end), (end + 1, panel.months[-1])):
            imposed = [
                ImposedIdentity(identity, panel, months)
                for identity in self.identities
                if len(months := _open_periods(identity, panel, first, last))
            ]
            if imposed:
                inner = IdentityConditional(self, inner, panel, imposed, panel.row(first))
        return inner

    def parameter_table(self) -> pd.DataFrame:
        tables = [self.inner.parameter_table()]
        for identity in self.identities:
            total = [identity.total]
            tables += [
                parameter_rows("identity_multiple", identity.multiples, total, identity.members),
                parameter_rows("identity_drift", np.array([identity.drift]), total),
                parameter_rows("identity_variance", np.array([identity.variance]), total),
            ]
        return pd.concat(tables, ignore_index=True)

    @property
    def remainder_limit(self) -> float:
        """What a release does to the shares is part of its impact. One that was foretold exactly has none."""
        return max(self.inner.remainder_limit, 1.0)

    def members(self, targets: Sequence[str]) -> list[tuple[Floats, Model]]:
        """A reconciled average is not the average of the reconciled members."""
        return []


def _open_periods(identity: FittedIdentity, panel: Panel, first: int, last: int) -> Integers:
    """Return the total's periods between these months that some series of the identity has yet to complete."""
    columns = [panel.names.index(name) for name in identity.names]
    known = ~np.isnan(complete_values(panel)[:, columns])
    through = np.where(known, panel.months[:, None], 0).max(axis=0).min()
    months = panel.months[panel.period_ends[:, columns[0]]]
    return months[(months > through) & (months >= first) & (months <= last)]


class IdentityConditional(UpdatedConditional):
    model: IdentityModel

    def __init__(
        self,
        model: IdentityModel,
        inner: Conditional,
        panel: Panel,
        imposed: list[ImposedIdentity],
        first: int,
    ) -> None:
        rows, columns = np.array(sorted({cell for identity in imposed for cell in identity.cells()})).T

        def gaps(paths: Floats) -> Floats:
            return np.vstack([identity.gaps(paths, self._places) for identity in imposed])

        noise = np.concatenate([np.full(each.count, each.identity.variance) for each in imposed])
        super().__init__(model, inner, panel, Constraints(rows, columns, gaps, first, noise))

    def with_values(self, panel: Panel) -> Conditional:
        inner = self.inner
        while isinstance(inner, IdentityConditional):
            inner = inner.inner
        return self.model.wrap(inner.with_values(panel), panel)

    def carry_over(self, rows: Integers, columns: Integers, shifts: Floats, held: Booleans) -> Floats:
        """A total follows its members. If it is held or published, they share the rest by their variances."""
        shifts, places = self.inner.carry_over(rows, columns, shifts, held), self._places[rows, columns]
        inside, free = places >= 0, self._moves(*self.cells)
        before, after = self.update.mode, self.update.mode.copy()
        after[places[inside]] += shifts[inside]
        free[places[inside & held]] = False
        totals = [self.panel.names.index(identity.total) for identity in self.model.identities]
        variances = self.prior_covariance.diagonal() * np.where(
            np.isin(self.cells[1], totals), _TOTALS_FIRST, 1
        )
        gaps, discrepancies = self.constraints.gaps, self.constraints.gaps(before[:, None])
        update = condition_gaussian(
            after, np.diag(variances * free), lambda paths: gaps(paths) - discrepancies, self.scales
        )
        return np.where(inside, (update.mode - before)[places], shifts)

    def latent(self) -> dict[int, Moments]:
        """A total's monthly growth is that of its members, if they all have one."""
        found = dict(self.inner.latent())
        for identity in self.model.identities:
            if moments := monthly_growth(identity, self, found):
                found[self.panel.names.index(identity.total)] = moments
        return found
