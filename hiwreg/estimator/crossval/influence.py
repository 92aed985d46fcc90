"""The fit without each source in turn. Everything is learnt again."""

from dataclasses import replace

from hiwreg.arrays import Vector
from hiwreg.estimator.fit import fit_coefficients, refit_options
from hiwreg.estimator.problem import Problem
from hiwreg.options import Options
from hiwreg.runner import running


def without_each_source(problem: Problem, options: Options) -> tuple[list[Vector], list[bool]]:
    """The intercept and slopes without each source, and whether that fit converged."""
    serial = refit_options(problem, options)
    jobs = [(left_out, serial) for left_out in range(len(problem.sources))]
    with running(problem, options.n_jobs, options.progress, "sources", prefer=None) as runner:
        runner.expect(len(jobs))
        fits = runner.map(_fitted, jobs)
    return [params for params, _ in fits], [converged for _, converged in fits]


def _fitted(problem: Problem, left_out: int, options: Options) -> tuple[Vector, bool]:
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
