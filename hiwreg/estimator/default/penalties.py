"""The penalties that the default tries, their held-out errors, and their blend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.default import recipe
from hiwreg.estimator.default.averaging import Credence
from hiwreg.estimator.default.calibration import calibration
from hiwreg.estimator.folds import Split
from hiwreg.estimator.moments import Moments
from hiwreg.estimator.problem import Penalty, Problem, Settings
from hiwreg.estimator.solve import Ladder, ladder, solve


@dataclass(frozen=True)
class Option:
    """A path of penalties. The adaptive lasso may have a fixed ridge term beside it."""

    ladder: Ladder
    prior: float = 1.0
    adaptive: bool = False
    ridge: float = 0.0

    @property
    def label(self) -> str:
        return (
            "adaptive " * self.adaptive
            + self.ladder.kind
            + f" + ridge {self.ridge:g}" * bool(self.ridge)
        )


@dataclass(frozen=True)
class Menu:
    """The penalties on offer, and whether they are used plainly: one winner, not calibrated."""

    options: tuple[Option, ...]
    sigma: float
    plain: bool

    @property
    def basic(self) -> list[Option]:
        return [option for option in self.options if not option.adaptive]

    def restricted(self, kinds: Sequence[str]) -> Menu:
        return replace(self, options=tuple(o for o in self.options if o.ladder.kind in kinds))


def menu(kinds: Sequence[str], sigma: float, rows: int, width: int, settings: Settings) -> Menu:
    plain = settings.preset == "paper" or settings.lambdas is not None or "none" in kinds
    options = []
    for kind in kinds:
        steps = ladder(kind, sigma, rows, width, settings.lambdas)
        prior = max(1.0, recipe.FEW_COLUMNS / width) ** 2 if kind == "ridge" else 1.0
        options.append(Option(steps, prior))
        if kind == "lasso" and not plain:
            firm = replace(steps, steps=steps.steps[steps.steps >= 0.4 * _universal(width)])
            ridges = recipe.RIDGES if settings.penalty == "auto" else recipe.RIDGES[:1]
            options += [Option(firm, 1 / len(ridges), True, ridge) for ridge in ridges]
    return Menu(tuple(options), sigma, plain)


def _universal(width: int) -> float:
    """The largest of this many standard normal scores, roughly."""
    return float(np.sqrt(2 * np.log(max(width, 2))))


@dataclass(frozen=True)
class Trial:
    """One fold's training rows, pooled with some borrowing."""

    problem: Problem
    split: Split
    menu: Menu
    target: Moments
    pooled: Moments

    @cached_property
    def _adapted_factors(self) -> Vector:
        """Lighter penalties where a first, then a second, lasso finds many standard errors."""
        given = factors = self.problem.factors
        unit = Ladder("lasso", np.ones(1), self.menu.sigma)
        for share in (0.45, 0.8):
            lasso = unit.penalty(share * _universal(len(given)), self.pooled, factors).lasso
            slopes = solve(self.pooled, Penalty(lasso, 0.05 * self.target.mass * given))
            scores = slopes * np.sqrt(self.pooled.sizes) / self.menu.sigma
            factors = given / (1 + np.minimum((scores / 2) ** 2, 1e6))
        return factors

    def _factors(self, option: Option) -> Vector:
        return self._adapted_factors if option.adaptive else self.problem.factors

    def _ridge(self, option: Option) -> Vector:
        return option.ridge * self.target.mass * self.problem.factors

    def calibration(self, path: Matrix) -> Vector:
        if self.menu.plain:
            return np.ones(path.shape[:-1])
        return calibration(path, self.target, self.menu.sigma)

    def path(self, option: Option) -> Matrix:
        pooled = self.pooled
        if option.ridge:
            pooled = replace(pooled, gram=pooled.gram + np.diag(self._ridge(option)))
        path = option.ladder.path(pooled, self._factors(option))
        return path * self.calibration(path)[:, None]

    def held_out(self, path: Matrix) -> Vector:
        return self.split.errors(self.problem.target, path, self.problem.intercept)

    def errors(self, options: Sequence[Option]) -> list[Vector]:
        return [self.held_out(self.path(option)) for option in options]

    def lam(self, option: Option, credence: Vector) -> tuple[float, float]:
        """The step that the weights point to, and its λ."""
        step = option.ladder.mean_step(credence, self.target.mass)
        return step, float(option.ladder.lam(step, self.pooled.mass))

    def blend(self, credence: Credence) -> Penalty:
        """The penalty of the average objective, each scaled to the same curvature."""
        penalties, parts = [], []
        for option, weight, steps in zip(
            self.menu.options, credence.weights, credence.steps, strict=True
        ):
            if weight > 0:
                own = option.ladder.penalty(
                    self.lam(option, steps)[0], self.pooled, self._factors(option)
                )
                penalties.append([own.lasso, own.ridge + self._ridge(option)])
                parts.append(weight / (self.pooled.mass + penalties[-1][1].mean()))
        return Penalty(*np.average(penalties, axis=0, weights=parts))
