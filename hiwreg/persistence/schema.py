"""The present version of the saved format.

A saved object is `{kind: {field: value}}`, with the fields of its dataclass. A class can move or
be renamed freely. A change to its fields needs a new version, once this one has been released,
and a step in `legacy/reading.py`. A test holds the fields to those of the stored files.
"""

from hiwreg.estimator.estimate import Differences, Heterogeneity, RowInformation
from hiwreg.estimator.inference.joint import JointCovariance
from hiwreg.estimator.inference.uncertainty import Uncertainty
from hiwreg.estimator.prepare.basis import Basis
from hiwreg.estimator.prepare.imputation import Imputation
from hiwreg.estimator.prepare.strata import StratumShifts
from hiwreg.formula.atoms import Atom
from hiwreg.formula.calls.application import Memory
from hiwreg.formula.calls.columns import ColumnType
from hiwreg.formula.design import Design
from hiwreg.formula.factors import Factor
from hiwreg.likelihood.baseline import Baseline
from hiwreg.likelihood.survival_times import SurvivalTimes
from hiwreg.persistence.codec import Classes
from hiwreg.persistence.legacy.version_1_calls import Version1Factor
from hiwreg.report.block import Block, TargetRows
from hiwreg.report.record import Filling, Record, SourceRecord, SourceRows
from hiwreg.report.survival.record import HazardsTest, SurvivalRecord
from hiwreg.study.disclosure import Disclosure
from hiwreg.study.sampling import Sampling
from hiwreg.study.usual_values import UsualValues

VERSION = 5

KINDS: Classes = {
    "record": Record,
    "block": Block,
    "target_rows": TargetRows,
    "row_information": RowInformation,
    "source": SourceRecord,
    "source_rows": SourceRows,
    "filling": Filling,
    "stratum_shifts": StratumShifts,
    "imputation": Imputation,
    "survival": SurvivalRecord,
    "baseline": Baseline,
    "hazards_test": HazardsTest,
    "times": SurvivalTimes,
    "disclosure": Disclosure,
    "usual_values": UsualValues,
    "uncertainty": Uncertainty,
    "joint": JointCovariance,
    "sampling": Sampling,
    "design": Design,
    "factor": Factor,
    "version_1_factor": Version1Factor,
    "memory": Memory,
    "atom": Atom,
    "type": ColumnType,
    "differences": Differences,
    "heterogeneity": Heterogeneity,
    "basis": Basis,
}
