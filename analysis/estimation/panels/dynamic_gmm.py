"""One- and two-step GMM on a panel's moments, with its errors and tests."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.fit import Diagnostic, chi_squared, two_sided
from analysis.estimation.core.linear import Unidentified, independent
from analysis.estimation.core.table import Floats, Mask
from analysis.estimation.panels.dynamic_instruments import Instruments, PanelIndex, whitener


class GmmEstimate(NamedTuple):
    values: Floats
    solver: Floats  # from the moments to the coefficients
    bread: Floats  # (X′Z A Z′X)⁻¹
    root: Floats  # of the weight A
    criterion: float

    @property
    def surplus(self) -> int:
        return self.root.shape[1] - len(self.values)


class PanelGmm:
    def __init__(self, layout: PanelIndex, instruments: Instruments, x: Floats, y: Floats, names: list[str]) -> None:
        self.layout, self.instruments, self.x, self.y = layout, instruments, x, y
        self._zx, self._zy, self._gram = instruments.against(x), instruments.against(y), instruments.gram()
        self._floors = 1e-8 * np.linalg.norm(x, axis=0)
        self.white = whitener(self._gram)
        self.count = self.white.shape[1]
        if self.count < len(names):
            raise Unidentified(
                f"The model is not identified: {len(names)} coefficients and period effects have only {self.count} "
                "independent instruments. It needs more periods, more --instruments, or a larger --max-lag."
            )
        kept = independent(self.white.T @ self._zx, self._floors)
        if lost := [name for place, name in enumerate(names) if place not in kept]:
            raise Unidentified(
                f"The model is not identified: the instruments do not move {lost[0]} apart from the other terms and "
                "the effects of firms and periods. Remove it, or add to --instruments.",
                lost[0],
            )
        self.first = self._step(self.white)
        self.first_scores = instruments.scores(self.residuals(self.first))

    def _step(self, root: Floats) -> GmmEstimate:
        orthonormal, upper = np.linalg.qr(root.T @ self._zx)
        half = np.linalg.inv(upper)
        solver = half @ (root @ orthonormal).T
        values = solver @ self._zy
        gaps = root.T @ (self._zy - self._zx @ values)
        return GmmEstimate(values, solver, half @ half.T, root, float(gaps @ gaps))

    def _efficient(self, white: Floats) -> GmmEstimate | None:
        """None if the moments that vary among firms are too few."""
        scores = self.first_scores @ white
        roots, vectors = np.linalg.eigh(scores.T @ scores)
        real = roots > 1e-12 * roots.max(initial=0)
        if len(independent((white @ vectors[:, real]).T @ self._zx, self._floors)) < self.x.shape[1]:
            return None
        return self._step(white @ vectors[:, real] / np.sqrt(roots[real]))

    @cached_property
    def second(self) -> GmmEstimate | None:
        return self._efficient(self.white)

    def residuals(self, step: GmmEstimate) -> Floats:
        return self.y - self.x @ step.values

    def covariance(self, step: GmmEstimate, robust: bool) -> Floats:
        if not robust and step is self.first:
            changes = self.layout.differences(self.residuals(step))
            return step.bread * (changes @ changes / (2 * (self.layout.before >= 0).sum()))
        if not robust:
            return step.bread
        errors = self.first_scores @ self.first.solver.T
        sandwich = errors.T @ errors
        if step is self.first:
            return sandwich
        # Windmeijer (2005): the weights depend on the first step, and `slope` is how the second moves with it.
        weighted = step.root @ (step.root.T @ (self._zy - self._zx @ step.values))
        firms, fitted = self.layout.firms, self.instruments.times(weighted)
        by_firm = np.array([np.bincount(firms, column * fitted) for column in self.x.T]).T
        moved = self.instruments.against(self.x * (self.first_scores @ weighted)[firms, None])
        slope = step.solver @ (moved + self.first_scores.T @ by_firm)
        return step.bread + slope @ step.bread + step.bread @ slope.T + slope @ sandwich @ slope.T

    def autocorrelation(self, step: GmmEstimate, covariance: Floats, order: int, earlier: np.ndarray) -> Diagnostic:
        """Arellano and Bond's (1991) m. `earlier` is each row's own `order` periods before, or −1."""
        residuals = self.residuals(step)
        changes = self.layout.differences(residuals)
        past = np.where(earlier >= 0, changes[earlier], 0.0)
        products = np.bincount(self.layout.firms, changes * past)
        slope = past @ self.layout.differences(self.x)
        shared = step.solver @ self.instruments.against(residuals * products[self.layout.firms])
        variance = products @ products - 2 * slope @ shared + slope @ covariance @ slope
        statistic = products.sum() / math.sqrt(variance) if variance > 0 and products.any() else math.nan
        text = f"Arellano-Bond: no autocorrelation of order {order} in differences"
        return Diagnostic(f"ar{order}", float(statistic), float(two_sided(statistic, math.inf)), "N(0, 1)", text)

    def hansen(self, subsets: dict[str, Mask]) -> list[Diagnostic]:
        """Always at the second step. A subset keeps the whole set's variance, so that no difference is negative."""
        whole = self.second
        if whole is None or not whole.surplus or self.count >= self.instruments.firm_count:
            return []
        tests = [chi_squared("overidentification", whole.criterion, whole.surplus, "Hansen: all instruments are valid")]
        for name, left_out in subsets.items():
            rest = self._efficient(whitener(self._gram, ~left_out))
            if rest is not None and (degrees := whole.surplus - rest.surplus) > 0:
                gap, text = max(whole.criterion - rest.criterion, 0.0), "these are valid, if the others are"
                tests.append(chi_squared(f"difference_in_hansen[{name}]", gap, degrees, text))
        return tests

    def strength(self, place: int) -> float:
        """An effective F for what the instruments explain of one regressor beyond the others. With none it is 1."""
        projected = self.white.T @ self._zx
        others = np.delete(np.arange(self.x.shape[1]), place)
        orthonormal, upper = np.linalg.qr(projected[:, others])
        shares = np.linalg.solve(upper, orthonormal.T @ projected[:, place])
        explained = projected[:, place] - projected[:, others] @ shares
        left = self.x[:, place] - self.x[:, others] @ shares - self.instruments.times(self.white @ explained)
        noise = self.instruments.scores(left) @ (self.white - self.white @ orthonormal @ orthonormal.T)
        return float(explained @ explained / max(np.vdot(noise, noise), 1e-300))
