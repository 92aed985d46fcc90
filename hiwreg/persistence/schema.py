"""The present version of the saved format.

A saved object is `{kind: {field: value}}`. The tables here fix the kinds and their fields, so
a class can move or be renamed freely. To change a released version, add a new one with an
upgrade in `legacy/`, and keep a file of each among the tests.
"""

from hiwreg.design.disclosure import Disclosure
from hiwreg.design.formula.atoms import Atom
from hiwreg.design.formula.calls.application import Memory
from hiwreg.design.formula.calls.columns import ColumnType
from hiwreg.design.formula.design import Design
from hiwreg.design.formula.factors import Factor
from hiwreg.design.sampling import Sampling
from hiwreg.estimator.estimate import Differences, Heterogeneity, RowInformation
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.inference.wald import WaldStatistics
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.persistence.codec import Kind
from hiwreg.persistence.legacy.unequal_tails import (
    TailPrior,
    UnequalTailEstimate,
    UnequalTailStatistics,
)
from hiwreg.report.record import (
    CompleteRows,
    Filling,
    Inference,
    OwnFigures,
    Record,
    SourceRecord,
    SourceRows,
    TargetRows,
)
from hiwreg.report.survival.record import HazardsTest, SurvivalRecord

KINDS = {
    "record": Kind.of(
        Record,
        """fitted_version design method preset penalty params target_params borrowed_rows sizes
        sources nobs rows rsquared deviance log_likelihood residual_df residual_sd events basis
        means spreads binary workings working_columns firth inference safe borrowed sampling filling
        survival differences cv_error cv_takes_long tuning chosen notes disclosure
        target_statistics heterogeneity unseen borrows_intercept missing column_means is_plain
        is_own own_figures row_information""",
    ),
    "target_rows": Kind.of(TargetRows, "index fitted resid linear weights complete"),
    "complete_rows": Kind.of(CompleteRows, "rows null_deviance"),
    "own_figures": Kind.of(
        OwnFigures, "params centre nobs events deviance log_likelihood rsquared concordance"
    ),
    "row_information": Kind.of(RowInformation, "block matrix diagonal log_factor"),
    "inference": Kind.of(Inference, "uncertainty of_rows of_coefficients has_covariances"),
    "source": Kind.of(
        SourceRecord,
        "name rows_used rows selected effective observed tau dispersion projection worth",
    ),
    "source_rows": Kind.of(SourceRows, "index weights"),
    "filling": Kind.of(Filling, "imputation rows gaps sizes stratum_shifts"),
    "stratum_shifts": Kind.of(StratumShifts, "strata shifts"),
    "imputation": Kind.of(Imputation, "basis means spreads loadings unique"),
    "survival": Kind.of(
        SurvivalRecord,
        """centre follow_up baseline own_baseline target_baseline ties concordance hazards_test
        times x""",
    ),
    "baseline": Kind.of(Baseline, "strata times events values columns is_coarse origins is_step"),
    "hazards_test": Kind.of(HazardsTest, "terms statistics df"),
    "times": Kind.of(SurvivalTimes, "start stop event strata weights ties"),
    "disclosure": Kind.of(
        Disclosure, "target sources lone_columns terms rare_labels rare_in_sources"
    ),
    "uncertainty": Kind.of(
        Uncertainty,
        "kind cov_type variance df_resid df slopes means unknown tails",
        tails="excess_variance",
    ),
    "joint": Kind.of(JointEstimate, "offsets block covariance variances null_space"),
    "wald": Kind.of(WaldStatistics, "estimates offsets errors df"),
    "sampling": Kind.of(Sampling, "weights groups"),
    "design": Kind.of(
        Design,
        "formula intercept response offsets strata factors blocks levels unused types family",
        family="family_name",
    ),
    "factor": Kind.of(Factor, "atom memory levels suffixes contrasts logical given"),
    "memory": Kind.of(Memory, "states levels"),
    "atom": Kind.of(Atom, "names code label old"),
    "type": Kind.of(ColumnType, "kind levels ordered"),
    "differences": Kind.of(Differences, "target sources errors df"),
    "heterogeneity": Kind.of(Heterogeneity, "mean sd low high estimates errors"),
    "basis": Kind.of(Basis, "margins products multiples"),
    # Only in fits that were made under versions 1 and 2:
    "reference": Kind.of(
        UnequalTailEstimate,
        "offsets block covariance variances null_space guide",
        guide="tail_prior",
    ),
    "guide": Kind.of(TailPrior, "root precisions gaps", gaps="differences"),
    "statistics": Kind.of(UnequalTailStatistics, "estimates offsets errors df modes shares"),
}
