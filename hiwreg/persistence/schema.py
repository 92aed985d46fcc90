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
from hiwreg.estimator.inference.joint import JointEstimate
from hiwreg.estimator.inference.statistics import Statistics
from hiwreg.estimator.inference.tails import TailPrior
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.problem import Differences
from hiwreg.persistence.codec import Kind
from hiwreg.report.record import Record, SourceRecord, SourceRows, TargetRows

VERSION = 2

KINDS = {
    "record": Kind.of(
        Record,
        """design method preset penalty params target_params borrowed sizes sources nobs rows
        rsquared deviance events basis means spreads workings working_columns uncertainty sampling
        differences cv_error tuning chosen notes disclosure has_covariances statistics
        target_statistics""",
    ),
    "target_rows": Kind.of(TargetRows, "index fitted resid statistics weights"),
    "source": Kind.of(
        SourceRecord, "name rows_used rows selected effective observed tau dispersion projection"
    ),
    "source_rows": Kind.of(SourceRows, "index weights"),
    "disclosure": Kind.of(Disclosure, "target sources lone_columns terms rare_labels"),
    "uncertainty": Kind.of(
        Uncertainty,
        "kind cov_type variance df_resid df slopes means unknown tails",
        tails="excess_variance",
    ),
    "reference": Kind.of(
        JointEstimate, "offsets block covariance variances null_space guide", guide="tail_prior"
    ),
    "guide": Kind.of(TailPrior, "root precisions gaps", gaps="differences"),
    "statistics": Kind.of(Statistics, "estimates offsets errors df modes shares"),
    "sampling": Kind.of(Sampling, "weights groups"),
    "design": Kind.of(
        Design,
        "formula intercept response offsets factors blocks levels unused types family",
        family="family_name",
    ),
    "factor": Kind.of(Factor, "atom memory levels suffixes contrasts logical given"),
    "memory": Kind.of(Memory, "states levels"),
    "atom": Kind.of(Atom, "names code label old"),
    "type": Kind.of(ColumnType, "kind levels ordered"),
    "differences": Kind.of(Differences, "target sources errors df"),
    "basis": Kind.of(Basis, "margins products multiples"),
}
