"""The fit without each source in turn. Everything is learnt again."""

from dataclasses import replace

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.estimator.fit import fit_coefficients, for_refits
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.runner import running


def without_each_source(problem: Problem, options: Options) -> tuple[Matrix, list[bool]]:
    """Each fit's intercept and slopes, and whether it converged. The first has every source."""
    serial = replace(options, n_jobs=1, progress=False)
    jobs = [(left_out, serial) for left_out in (None, *range(len(problem.sources)))]
    problem = for_refits(problem, options)
    with running(problem, options.n_jobs, options.progress, "sources", prefer=None) as runner:
        runner.expect(len(jobs))
        params, converged = zip(*runner.map(_fitted, jobs), strict=True)
    return np.array(params), list(converged)


def _fitted(problem: Problem, left_out: int | None, options: Options) -> tuple[Vector, bool]:
    kept = [k for k in range(len(problem.sources)) if k != left_out]
    given = problem.projections
    problem = replace(
        problem,
        sources=tuple(problem.sources[k] for k in kept),
        projections={place: given[k] for place, k in enumerate(kept) if k in given},
    )
    bounds = tuple(
        tuple(bound[k] for k in kept) if isinstance(bound, tuple) else bound
        for bound in options.discrepancy_bounds
    )
    params, _, converged = fit_coefficients(problem, replace(options, discrepancy_bounds=bounds))
    return params, converged
