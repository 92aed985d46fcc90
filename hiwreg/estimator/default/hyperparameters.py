"""The values that steer the default preset, and why. The paper's preset reads none of them.

They are for the standardised problem, in which the response has variance 1. Guards against
rounding stay where they act.
"""

from dataclasses import dataclass

import numpy as np

from hiwreg.estimator.borrowing.projection import CorrelationPrior
from hiwreg.families.base import Family
from hiwreg.likelihood.newton import EXACT


@dataclass(frozen=True, kw_only=True)
class PriorGrid:
    """The priors on offer for a vector of coefficients, and their weights beforehand."""

    #: The narrowest slab, in units of σ² / max(n₀, p); and the widest, unless a coefficient is
    #: clearly larger.
    narrowest: float
    widest: float
    #: The weight of each single normal. The mixtures together have weight 1.
    single: float
    #: The weight of a mixture with the spike, beside one of two slabs. 0 offers no mixture.
    spiked: float
    #: The spike by itself, which holds every coefficient at 0, has this many times `single`.
    null: float = 1.0
    #: Nine slabs in a geometric series are near enough to a continuum, and the spike's variance,
    #: as a share of the narrowest slab's, is near enough to 0.
    slabs: int = 9
    spike: float = 1e-4
    #: A mixture's wider part is a minority: this share, or a third, a ninth, … of it, down to
    #: about one coefficient.
    widest_share: float = 0.45
    min_members: float = 0.7
    #: A coefficient is clearly large by what it has beyond this many standard errors.
    clear_z: float = 3.0


@dataclass(frozen=True, kw_only=True)
class TauPrior:
    """τ is exactly 1 with these odds, and otherwise log τ is normal with this spread."""

    odds: float
    spread: float


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    # Projecting

    #: The variances reach from no correlation to any.
    correlations: CorrelationPrior = CorrelationPrior(
        variances=(0.0, *np.geomspace(1e-3, 1, 7)), min_ridge=1e-3, steps=100
    )
    #: Correlations that a table borrows keep this share of the identity. Otherwise an error in
    #: them, or a rounded coefficient, would be taken for a precise statement.
    borrowed_correlation_ridge: float = 0.02
    #: A table that does not state its size counts for at most this many times the target's rows.
    #: More would add nothing, and errors so small more likely mean a response in larger units.
    max_implied_size: float = 1000.0
    #: A source of events or counts is approximated at its ridge fit. On the link's scale the ridge
    #: is at least the first, so that separation stays finite, and at most the second × p.
    source_ridges: tuple[float, float] = (0.25, 10.0)

    # Filling the target's gaps
    #: A wide design's correlations are those of at most this many common factors. Each column
    #: keeps this share of its variance to itself, so that none is ever taken as known.
    common_factors: int = 20
    min_unique_variance: float = 0.1
    #: What the gaps leave unknown is itself estimated, to about this on the log scale. Taken as
    #: exact, it could leave no room for noise in a target with no complete row.
    unknown_variance_spread: float = 0.6
    #: The target's own fit is to its complete rows if they leave this many degrees of freedom, or
    #: half of those that all rows leave. On fewer, its intervals would be too wide to use.
    complete_df: int = 5

    # Selecting rows

    #: A mixture of residuals needs this many rows for each column, or the regression would bend to
    #: its outliers. With fewer, only wild rows go.
    mixture_rows_per_column: int = 10
    #: The outliers' variance is at least this many times the others', or the mixture would split
    #: normal errors in two.
    outlier_variance: float = 6.0
    #: A wild row is this many robust standard deviations out, which no normal error is.
    wild_z: float = 6.0
    #: That deviation is a quantile of the residuals' sizes over the normal's, so that a fifth of
    #: the rows may be wild.
    robust_quantile: tuple[float, float] = (0.8, 1.28)
    #: No row is an outlier within this multiple of this quantile of the target's own residuals.
    #: A skewed or yes/no response has far-out rows in the target too, and they carry its signal.
    target_tail: tuple[float, float] = (1.25, 0.98)
    #: Outliers mostly on one side are a skewed response's tail, and cutting it would flatten the
    #: slopes. They stay, up to this many standard deviations of the target's response.
    skewed_tail: float = 3.0
    #: The paper's weights, where asked for, are raised to this power. Exact ones would make every
    #: source follow the initial estimate, and the fit would return to it.
    importance_power: float = 0.5

    # Selecting and weighing sources

    #: A related source's slope on the target's prediction is 1, give or take this, since its slopes
    #: differ a little and it lacks some columns.
    related_spread: float = 0.3
    #: Users mostly give related sources. That belief is worth few of them, so the data can win.
    related_share: float = 0.85
    related_prior_sources: float = 2.0
    #: If no source is likelier than this to be related, there is nothing to learn.
    min_related: float = 0.01
    #: A source's noise variance is shrunk toward the target's with these prior degrees of freedom,
    #: which matters only if it has few of its own.
    noise_prior_df: float = 3.0
    #: Its misfit is shrunk toward its noise with these: more if the noise is known, as for events.
    misfit_prior_df: tuple[float, float] = (1, 8)
    #: It is reported as unused if a row weighs under the first, and all under the second × n₀.
    negligible_weight: tuple[float, float] = (0.01, 0.05)

    # The priors on the slopes β, the differences δ and the scale τ

    #: Under half a standard error cannot be told from 0, and no slope explains the whole response.
    slopes: PriorGrid = PriorGrid(narrowest=0.25, widest=0.6, single=0.2, spiked=1.5)
    #: Sources more often get a few slopes wrong than all by the same amount.
    differences: PriorGrid = PriorGrid(narrowest=0.06, widest=2.0, single=0.04, spiked=6.0)
    #: Events say so little that a fraction of a standard error is still a large difference, and
    #: that the prior mostly stands as it is. So "no difference" is as likely as all the mixtures.
    link_differences: PriorGrid = PriorGrid(
        narrowest=0.015, widest=2.0, single=0.04, spiked=6.0, null=25.0
    )
    #: At the start β's prior explains this share of the response's variance, and δ's is near 0.
    start_shares: tuple[float, float] = (0.5, 0.01)
    #: The common τ is mostly 1, and the more so on a link's scale, which has no units to differ in.
    tau: TauPrior = TauPrior(odds=2.0, spread=0.5)
    link_tau: TauPrior = TauPrior(odds=6.0, spread=0.35)
    #: A start with δ free is tried too if log τ and the target's loss in deviance are both above
    #: these. A wide target that overfits by itself loses as much deviance, but finds no τ.
    suspect_log_tau: float = 0.25
    suspect_deviance: float = 30.0
    #: σ² is at least this share of the prediction error, or a wide fit would come to interpolate;
    #: and at least the second, so that an exact fit stays finite.
    min_noise_share: float = 0.2
    min_noise: float = 1e-8

    # AHIW

    #: A source's own τ is seldom not 1, but then it may be in any units.
    source_tau: TauPrior = TauPrior(odds=4.0, spread=1.5)
    #: It must be this many standard errors from 0, since the response is divided by it.
    source_tau_z: float = 3.5
    #: A source at the right scale has a slope this far from 1, since its slopes differ a little.
    source_tau_slack: float = 0.15
    #: The common τ can be relied on to find a factor up to this.
    common_tau_reach: float = 3.5

    # The last solve

    #: A part of the prior is null if it would keep under this share of a slope's estimate.
    null_share: float = 0.25
    #: Zeros cost little if the null parts hold under the first share of Σβ², and can be found if
    #: the others hold fewer slopes than the second share of the target's rows.
    sparse_shares: tuple[float, float] = (0.25, 0.25)
    #: A sparse fit's ridge is this many times the slab's. With the shrinkage then undone, it only
    #: evens out the slopes of correlated columns, where the lasso would pick one of them.
    grouping_ridge: float = 15.0

    # Averaging with a plain ridge fit

    #: Its penalties, in units of p rows, reach from next to none to next to no slopes. The
    #: low-rank form has the same.
    plain_ridges: tuple[float, ...] = tuple(np.geomspace(1e-3, 1e2, 21))
    #: Its least share, under which it is not worth a sparse fit's zeros; and its most.
    ridge_share: tuple[float, float] = (0.12, 0.65)
    #: The most is halved at this many columns for each row. With far fewer, the priors are learnt
    #: well enough, and the target's rows already count as much as they should.
    half_crowded: float = 0.7
    #: Its error is taken to be this much larger than it seems, beside the learnt fit's. Two scores
    #: on a few dozen rows differ by as much by chance.
    ridge_handicap: float = 0.05

    # Wide designs

    #: Each round costs the cube of the columns, so a wider design is narrowed.
    max_columns: int = 500
    #: Screening keeps this many, and in folds the second. A sparse fit is the same on more.
    screened_columns: int = 300
    fold_columns: int = 100
    #: Screening only ranks the columns, so a coarse path will do. What enters later is noise.
    screening_path: tuple[float, ...] = tuple(np.geomspace(1, 0.1, 9))
    #: The low-rank form spans each source's fit at a light, a usual and a heavy ridge; and this
    #: many Krylov steps, which nearly hold the sources' joint fit at any ridge.
    direction_ridges: tuple[float, ...] = (0.1, 1.0, 10.0)
    krylov_steps: int = 8
    #: Those fits are much alike, and a direction with less of their variance is not kept.
    min_direction_share: float = 1e-9
    #: Its overall weights reach from no borrowing to pooling.
    low_rank_weights: tuple[float, ...] = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)

    # Borrowed intervals

    #: c is the borrowed slopes' squared bias over the target's own sampling variance. Real cohorts
    #: range from next to none to over 1. This is its median with one source, and its log's spread.
    bias_ratio: tuple[float, float] = (0.7, 2.2)
    #: Each further source pulls that median toward this multiple of the sources' scatter about each
    #: other, as they are mostly more alike than the target is to them; but not beyond the second.
    bias_per_scatter: tuple[float, float] = (20.0, 1.5)
    #: Where the target says nothing, that variance is as if the slopes together explained this
    #: many times the response's. The intervals of a wide fit are then about half the target's own.
    bias_ceiling: float = 2.0
    #: A direction that the sources hardly touch counts as if they gave this share of what is known
    #: of it. Otherwise the slightest penalty there would look like a large bias.
    min_borrowed_share: float = 0.05

    def priors_for(self, family: Family) -> tuple[TauPrior, PriorGrid]:
        """Those on τ and on δ."""
        if family.has_units:
            return self.tau, self.differences
        return self.link_tau, self.link_differences


@dataclass(frozen=True, kw_only=True)
class IterationLimits:
    """These steer the search for the fit, and are no part of the model."""

    #: A move of this many standard errors, or of this share of a weight, is lost in the noise.
    tolerance: float = 0.03
    max_rounds: int = 300
    #: The rounds that hold δ = 0, while the weights and τ settle.
    warm_up_rounds: int = 4
    #: After these, events and counts are approximated at the running mean of the fits. The effect
    #: of a level with no events looks less sure the larger it gets, and would swing for ever.
    undamped_rounds: int = 20
    #: The least and the most of the way that a round goes. Whole steps would overshoot.
    steps: tuple[float, float] = (0.1, 0.8)
    #: For log τ: the widest spacing of finite differences, and the longest Newton step.
    tau_spacing: float = 0.02
    tau_step: float = 0.4
    #: The share of related sources, and the low-rank fit to events or counts, settle in few passes.
    related_passes: int = 5
    low_rank_passes: int = 3
    #: Each is a tolerance, and the most steps. Outliers and a source's approximation need only be
    #: rough, and the last solve only as close as its learnt penalty is, unless that is fixed.
    outlier_mixture: tuple[float, int] = (0.01, 100)
    source_newton: tuple[float, int] = (0.05, 12)
    learnt_newton: tuple[float, int] = (1e-3, 50)
    fixed_newton: tuple[float, int] = (EXACT, 300)
    #: The weights of filled rows need only be rough too.
    reliability: tuple[float, int] = (0.2, 5)
    #: So are a wide design's common factors, after this many steps.
    power_steps: int = 3
    #: Once a source's regression has settled, its mixture takes this many steps to each of those.
    binned_steps: int = 15
    #: Folds that only measure the error. With fewer, the rows that each lacks would raise it.
    error_folds: int = 10
    #: The most rows that train the paper's classifier, which has few parameters.
    classifier_rows: int = 2000


HYPER = Hyperparameters()
LIMITS = IterationLimits()
