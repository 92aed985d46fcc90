"""The arguments of `hiw` and `compare`, checked before any frame is read."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hiwreg.control import Control, is_whole_number, seed_of
from hiwreg.errors import HIWError, require_choice
from hiwreg.families import family_of
from hiwreg.families.base import MIN_ROWS, Family
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.likelihood.own_fit import CLUSTERED

#: The valid values of each option. A saved fit is held to the same.
CHOICES = {
    "method": ("target", "pooled", "hiw", "ahiw"),
    "preset": ("default", "paper"),
    "penalty": ("auto", "lasso", "ridge", "none"),
    "cov_type": ("nonrobust", "HC1", "HC3", *CLUSTERED),
    "missing": ("drop", "raise", "impute"),
}
#: The arguments that are options as they stand.
_AS_GIVEN = (*CHOICES, "n_jobs", "progress")

#: One M for all sources, or one for each.
Bound = float | tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's choices. An empty grid is left to the preset."""

    family: Family = GAUSSIAN
    method: str = "hiw"
    preset: str = "default"
    penalty: str = "auto"
    cov_type: str = "nonrobust"
    #: The user left it to the default.
    cov_type_is_default: bool = False
    missing: str = "drop"
    missing_is_default: bool = False
    seed: int = 0
    control: Control = field(default_factory=Control)
    n_jobs: int | None = 1
    progress: bool | None = False
    #: The fit is only to predict held-out rows, so it needs no intervals.
    predicts_only: bool = False
    #: The fit is also to be solved at each of these values of `Control.borrowing`.
    borrowings: tuple[float, ...] = ()
    #: The grids of M and λ, which are put in the sources' order and in standardised units later.
    discrepancy_bounds: tuple[Bound, ...] = ()
    lambdas: tuple[float, ...] = ()

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> Self:
        """The options from the arguments of a public call, by name."""
        given = {name: value for name, value in arguments.items() if name in _AS_GIVEN}
        control, groups = arguments["control"], arguments["groups"]
        if control is None:
            control = Control()
        if not isinstance(control, Control):
            raise HIWError(f"control must be a hiwreg.Control, not {type(control).__name__}.")
        if given.get("cov_type") is None:
            given["cov_type"] = "nonrobust" if groups is None else "CR3"
            given["cov_type_is_default"] = True
        if given["missing"] is None:
            given["missing"] = "drop" if given["preset"] == "paper" else "impute"
            given["missing_is_default"] = True
        options = cls(
            family=_family(arguments["family"], arguments["formula"], arguments["context"]),
            seed=seed_of(arguments["random_state"]),
            control=control,
            discrepancy_bounds=() if isinstance(control.M, Mapping) else _as_grid(control.M),
            **given,
        )
        options._check(groups)
        options = options.with_method(options.method)
        lambdas = _as_grid(control.lam)
        if not any(lambdas):
            return replace(options, penalty="none") if lambdas else options
        if options.penalty == "none":
            raise HIWError("Control: lam has no effect under penalty='none'. Drop one of the two.")
        penalty = "lasso" if options.penalty == "auto" else options.penalty
        return replace(options, penalty=penalty, lambdas=tuple(sorted(lambdas, reverse=True)))

    def with_method(self, method: str) -> Self:
        """The options with this method, or with "target" if nothing is to be borrowed."""
        return replace(self, method=method if self.control.borrowing else "target")

    @property
    def chooses_errors(self) -> bool:
        """Whether the data may rule the usual errors out, since the user has not asked for them."""
        return self.cov_type_is_default or self.cov_type != "nonrobust"

    def _check(self, groups: Any) -> None:
        control = self.control
        for name, choices in CHOICES.items():
            require_choice(name, getattr(self, name), choices)
        if self.n_jobs is not None and (not is_whole_number(self.n_jobs) or self.n_jobs == 0):
            raise HIWError(
                f"n_jobs must be None, a positive whole number or -1 for all, not {self.n_jobs!r}."
            )
        if self.progress is not None and not isinstance(self.progress, bool | np.bool_):
            raise HIWError(f"progress must be True, False or None, not {self.progress!r}.")
        if self.cov_type in CLUSTERED and groups is None:
            raise HIWError(
                f"cov_type={self.cov_type!r} needs groups=, the name of the column of clusters."
            )
        if control.ties != "efron" and not self.family.has_times:
            raise HIWError(
                "Control: ties is for survival times, whose left side is Surv(). Drop it."
            )
        beyond_the_paper = {
            "Control(levels='all')": control.levels == "all",
            "Control(intercept='borrowed')": control.intercept == "borrowed",
            "Control(borrowing=)": control.borrowing != 1,
            "missing='impute'": self.missing == "impute",
            f"family={self.family.name!r}": not self.family.is_least_squares,
        }
        if self.preset == "paper" and (asked := [k for k, v in beyond_the_paper.items() if v]):
            raise HIWError(
                f"{asked[0]} is beyond the paper's algorithms, which are linear only, start from "
                "the target's complete rows, and borrow in one way. Use the default preset."
            )
        if control.intercept == "borrowed" and not self.family.has_intercept:
            raise HIWError(
                "Control: survival times have no intercept to borrow, since each data set keeps "
                "its own baseline hazard. Drop intercept='borrowed'."
            )
        if self.asks_for_paper_rows and not self.family.is_least_squares:
            raise HIWError(
                "Control: R, M, classifier and reference belong to the paper's row step, which is "
                f"linear only. For family={self.family.name!r}, drop them."
            )

    @property
    def selects_rows(self) -> bool:
        """HIW and AHIW do, and the two comparators do not."""
        return self.method in ("hiw", "ahiw")

    @property
    def borrows_intercept(self) -> bool:
        """The target-only comparator borrows nothing, whatever the `Control` says."""
        return self.control.intercept == "borrowed" and self.method != "target"

    @property
    def levels(self) -> str:
        """Whose levels a factor has: "target", "all", or by default "shared" with the sources."""
        borrows = self.preset == "default" and self.method != "target"
        return self.control.levels or ("shared" if borrows else "target")

    @property
    def fewest_rows(self) -> int:
        """The rows under which no target can be fitted. Events may come as two cells of trials."""
        return 0 if self.borrows_intercept else 2 if self.family.max_mean == 1 else MIN_ROWS

    @property
    def small_target_cure(self) -> str:
        """What a refusal adds, where a borrowed intercept would let the target be fitted."""
        if self.preset == "paper" or not self.family.has_intercept:
            return ""
        if self.control.intercept == "borrowed":
            cause = "method='target'" if self.control.borrowing else "borrowing=0"
            return f" Under {cause} no intercept is borrowed." * (self.method == "target")
        return (
            " If the sources measure the response as the target does, "
            "Control(intercept='borrowed') fits a target with any rows, or with none."
        )

    @property
    def residual_bounds(self) -> tuple[float, ...]:
        return _as_grid(self.control.R)

    @property
    def rhos(self) -> tuple[tuple[float, float], ...]:
        pairs = np.reshape(self.control.rho or (), (-1, 2)).tolist()
        return tuple(dict.fromkeys(map(tuple, pairs)))

    @property
    def folds(self) -> int:
        return self.control.folds or 5

    @property
    def reference_df(self) -> float | None:
        """The degrees of freedom of a t reference error, or None for a normal one."""
        return self.control.reference_df if self.control.reference == "t" else None

    @property
    def classifier(self) -> Any:
        """The user's classifier, or else the preset's. The default has one only with a t error."""
        if self.control.classifier != "auto":
            return self.control.classifier
        if self.preset == "paper":
            return "linear"
        return "none" if self.reference_df is None else "quadratic"

    @property
    def asks_for_paper_rows(self) -> bool:
        """Whether the rows are to be selected and weighted as in the paper."""
        return bool(self.residual_bounds or self.discrepancy_bounds) or self.classifier != "none"


def _family(given: Any, formula: Any, context: Any) -> Family:
    """The fit's family. `Surv` on the left implies Cox's, unless the context has that name."""
    is_survival = (
        isinstance(formula, str)
        and re.match(r"[\s({]*+(?:survival\s*::\s*)?Surv\s*\(", formula) is not None
    )
    is_survival &= not (isinstance(context, Mapping) and "Surv" in context)
    family = family_of(("cox" if is_survival else "gaussian") if given is None else given)
    if is_survival and not family.has_times:
        raise HIWError(
            f"Formula: Surv() is a response for family='cox', not {family.name!r}. Drop family=."
        )
    return family


def _as_grid(value: Any) -> tuple[float, ...]:
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)
