"""The values that steer the default preset, and why. The paper's preset reads none of them.

They are for standardised columns, and a response of variance 1. Guards against rounding, and the
grids over which a prior is integrated, stay where they act.
"""

from dataclasses import dataclass

import numpy as np

from hiwreg.estimator.borrowing.projection import CorrelationPrior


@dataclass(frozen=True, kw_only=True)
class PriorGrid:
    """The priors on offer for the slopes, and their weights beforehand."""

    #: The narrowest slab, in units of σ² / max(n₀, p), since half a standard error cannot be told
    #: from 0; and the widest, unless a slope is clearly larger.
    narrowest: float = 0.25
    widest: float = 0.6
    #: The weight of each single normal. The mixtures together have weight 1.
    single: float = 0.2
    #: The weight of a mixture with the spike, beside one of two slabs. 0 offers no mixture.
    spiked: float = 1.5
    #: A mixture's wider part is a minority: this share, or a third, a ninth, … of it, down to
    #: about one coefficient.
    widest_share: float = 0.45
    min_members: float = 0.7
    #: An estimate is clearly not 0 beyond this many standard errors.
    clear_z: float = 3.0
    #: The number of smooth terms that are expected to bend, however many there are. The variance of
    #: a term's bends is up to the second, which is large since a sharp bend has little of it.
    bent: float = 0.5
    widest_bend: float = 30.0


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    # Projecting

    #: The variances reach from no correlation to any.
    correlations: CorrelationPrior = CorrelationPrior(
        variances=(0.0, *np.geomspace(1e-3, 1, 7)), min_ridge=1e-3
    )
    #: A correlation has the first variance before any row shows it. It keeps the second however
    #: many do, since it differs between data sets.
    correlation_variances: tuple[float, float] = (0.1, 0.025)
    #: The fit allows for this share of the variance of the projections' error, and its intervals
    #: for all of it. That variance is a cautious one, and with all the fit would borrow too little.
    fitted_error: float = 0.15
    #: Correlations that a table borrows keep this share of the identity. Otherwise an error in
    #: them, or a rounded coefficient, would be taken for a precise statement.
    borrowed_correlation_ridge: float = 0.02
    #: A table that does not state its size counts for at most this many times the target's rows.
    #: More would add nothing, and errors so small more likely mean a response in larger units.
    max_implied_size: float = 1000.0
    #: A source of events or counts is approximated at its ridge fit. On the link's scale the ridge
    #: is at least the first, so that separation stays finite, and at most the second × p.
    source_ridges: tuple[float, float] = (0.25, 10.0)
    #: A link is taken to shrink the variance of a linear predictor by at most this, through its
    #: weights or a hidden effect. More is due to a skewed column, for which normal theory fails.
    max_variance_ratio: float = 4.0

    # Filling the target's gaps

    #: A wide design's correlations are those of at most this many common factors.
    common_factors: int = 20
    #: The target's own fit is to its complete rows if they leave this many degrees of freedom, or
    #: half of those that all rows leave. On fewer, its intervals would be too wide to use.
    complete_df: int = 5
    #: The odds that the filled rows differ in level from the complete ones.
    shift_odds: float = 0.25

    # Selecting rows

    #: A mixture of residuals needs this many rows for each column, or the regression would bend to
    #: its outliers. With fewer, only wild rows go.
    mixture_rows_per_column: int = 10
    #: A wild value is this many robust standard deviations out, which no normal one is. A wild
    #: variance is this many times the usual one.
    wild_z: float = 6.0
    #: A column's usual range leaves out this share of its values at each end.
    wild_share: float = 0.02
    #: Outliers that follow another model are this much rarer in the target than in their source. A
    #: source has some such if it has this many times the share that most sources have.
    rarer_tail: float = 0.1
    tail_ratio: float = 3.0
    #: The paper's weights, where asked for, are raised to this power. Exact ones would make every
    #: source follow the initial estimate, and the fit would return to it.
    importance_power: float = 0.5

    # The prior on the slopes

    slopes: PriorGrid = PriorGrid()
    #: Until more is known, the slopes explain this share of a response's variance.
    explained_share: float = 0.5
    #: This many rows settle a variance, so no data set has a larger say in the pooled units. The
    #: narrowest slab of μ is the one that a target of this size could tell from 0.
    unit_rows: int = 100

    # The sources' scatter

    #: c_k has a t distribution's mixing prior with these degrees of freedom.
    source_df: float = 4.0
    #: p d is about this, a belief that is worth `prior_df` degrees of freedom. It is the share of
    #: a response's variance by which two data sets usually differ.
    between: float = 0.01
    prior_df: float = 2.0
    #: Λ is the inverse of the columns' correlations plus this ridge, which keeps it finite.
    shape_ridge: float = 0.01
    #: With many sources, this share of D is the covariance of their fitted deviations.
    fitted_share: float = 0.85
    #: A source is left out if each of its rows weighs under this beside a target row, and so
    #: do all its rows beside all the target's.
    negligible: float = 0.01
    #: Many sources of which each adds under that share are kept if together they add this one.
    negligible_sum: float = 0.1
    #: A source contradicts the fit if its response has a slope under this on the predictions.
    least_agreement: float = 0.25
    #: The odds that those which do are the far ones, and are to be left out.
    drop_odds: float = 0.1

    # The target's departure from its sources

    #: The median of c and the spread of its log; and the odds of c = 0 against that median.
    distance: tuple[float, float] = (1.2, 2.0)
    no_distance_odds: float = 0.6
    #: The odds that τ is exactly 1 against about 1, and those of each further factor of 2.
    scale_odds: tuple[float, float] = (2.7, 0.082)
    #: Exceptions are at most this share of the slopes, and at least this many are expected.
    exception_share: float = 0.15
    exception_count: float = 0.12
    #: The chance that the target doubts the sources' bend in a smooth term, and the number of terms
    #: in which it is expected to have its own. A doubt is about these multiples of their bend, and
    #: an own bend has these variances.
    bend_chances: tuple[float, float] = (0.3, 0.01)
    bend_doubts: tuple[float, ...] = (0.5, 1.0)
    own_bends: tuple[float, ...] = (0.03, 0.3, 3.0)
    #: The intervals give this chance to the priors being wrong, and the target's rows right. It is
    #: what real cohorts need for their clear effects to be covered nine times in ten.
    doubt: float = 0.1
    #: A variance that is taken from other rows is right to about this on the log scale: the
    #: target's noise from the sources', and what its gaps leave unknown.
    variance_spread: float = 0.6
    #: The odds that the target is unrelated to sources that have a signal of their own.
    unrelated_odds: float = 0.03
    #: An estimate of what is left unexplained is at least this share of the whole: σ² without
    #: sources, of the prediction error; and a column's own variance beside the common factors.
    #: Otherwise a wide fit would come to interpolate, or take a gap as known.
    min_unexplained: float = 0.2
    #: Until the sources show it, data sets' intercepts differ by about this share of the response's
    #: variance, or by this variance on a link's scale. So do their means of a column.
    site_variance: float = 0.05

    # AHIW

    #: A source's own τ is 1 with these odds. Otherwise its log has this spread: any units.
    source_tau: tuple[float, float] = (4.0, 1.5)
    #: A source at the right scale has a slope this far from 1, since its slopes differ a little.
    source_tau_slack: float = 0.15
    #: The common τ can be relied on to find a factor up to this.
    common_tau_reach: float = 3.5

    # The last solve

    #: A part of the prior is null if it keeps under this share of a slope's estimate. A fit is
    #: sparse if those parts hold under this share of Σβ², so that zeros cost little, and the others
    #: hold fewer slopes than this share of the target's rows, so that they can be found.
    sparse_share: float = 0.25
    #: A sparse fit's ridge is this many times the slab's. With the shrinkage then undone, it only
    #: evens out the slopes of correlated columns, where the lasso would pick one of them.
    grouping_ridge: float = 15.0

    # Wide designs

    #: Each round costs the cube of the columns, so a wider design is narrowed.
    max_columns: int = 500
    #: Screening keeps this many, and in folds the second. A sparse fit is the same on more.
    screened_columns: int = 300
    fold_columns: int = 100
    #: Screening only ranks the columns, so a coarse path will do. What enters later is noise.
    screening_path: tuple[float, ...] = tuple(np.geomspace(1, 0.1, 9))
    #: The low-rank form spans each source's ridge fit; and this many Krylov steps, which nearly
    #: hold the sources' joint fit at any ridge.
    krylov_steps: int = 8


@dataclass(frozen=True, kw_only=True)
class IterationLimits:
    """The limits that steer the search for the fit. They are no part of the model."""

    #: A move of this many standard errors, or of this share of a variance, is lost in the noise.
    tolerance: float = 0.03
    max_rounds: int = 300
    #: The steps of an iteration whose result need only be rough, such as a source's approximation.
    rough_steps: int = 12
    #: After these, each round goes a smaller share of the way. The effect of a level with no
    #: events looks less sure the larger it gets, and would swing for ever.
    undamped_rounds: int = 20
    #: The first ridge of the target alone is multiplied by its columns per row, to this power. So
    #: it is next to none once least squares is possible, which lets collinear effects be seen.
    start_power: float = 8.0
    #: The least and the most of the way that a round goes. Whole steps would overshoot.
    steps: tuple[float, float] = (0.1, 0.8)
    #: Folds that only measure the error. With fewer, the rows that each lacks would raise it.
    error_folds: int = 10
    #: With at most this many rows for each column, the priors follow each row too much for the
    #: closed form of that error.
    crowded_rows: int = 3
    #: The most rows that train the paper's classifier, which has few parameters.
    classifier_rows: int = 2000


HYPER = Hyperparameters()
LIMITS = IterationLimits()
#: A noise variance is at least this, so that an exact fit stays finite.
MIN_NOISE = 1e-8
