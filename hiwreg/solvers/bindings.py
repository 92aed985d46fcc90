"""One call for the two glmnet bindings, in glmnet's own parametrisation.

Neither binding checks its input, and glmstar's kernels can crash the interpreter:
come here through `paths`, which does check.
"""

import importlib
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hiwreg.arrays import Matrix, Vector
from hiwreg.threads import quietly

MAX_PASSES = 100_000

# glmnet keeps these in globals, so every thread must pass the same values.
_GLOBALS = {
    "fdev": 1e-5,
    "eps": 1e-6,
    "big": 9.9e35,
    "mnlam": 5,
    "devmax": 0.999,
    "pmin": 1e-9,
    "exmx": 250.0,
    "itrace": 0,
    "prec": 1e-10,
    "mxit": 100,
    "epsnr": 1e-6,
    "mxitnr": 25,
}


@dataclass(frozen=True)
class Request:
    """An unstandardised path: Gaussian without an intercept, or binomial with one."""

    x: Matrix
    y: Vector
    lambdas: Vector
    factors: Vector
    tolerance: float
    binomial: bool = False
    l1_share: float = 1.0


#: Gives the intercepts and the slopes, one row per λ at which glmnet converged.
Binding = Callable[[Request], tuple[Vector, Matrix]]


class _NoBar:
    def update(self, step: int) -> None:
        """The kernels report progress here."""


def glmstar(request: Request) -> tuple[Vector, Matrix]:
    """Call glmstar's kernels, which overwrite their input and compress their output."""
    n, p = request.x.shape
    steps = len(request.lambdas)
    limits = np.empty((2, p), order="F")
    limits[0], limits[1] = -_GLOBALS["big"], _GLOBALS["big"]
    shared: dict[str, Any] = {
        "parm": request.l1_share,
        "ni": p,
        "no": n,
        "x": np.array(request.x, float, order="F"),
        "jd": np.zeros(1, np.int32),
        "vp": np.array(request.factors, float),
        "cl": limits,
        "ne": p + 1,
        "nx": p,
        "nlam": steps,
        "flmin": 1.0,
        "ulam": np.array(request.lambdas, float),
        "thr": request.tolerance,
        "isd": 0,
        "maxit": MAX_PASSES,
        "pb": _NoBar(),
        "lmu": 0,
        "ia": np.zeros(p, np.int32),
        "nin": np.zeros(steps, np.int32),
        "alm": np.zeros(steps),
        "nlp": 0,
        "jerr": 0,
        **_GLOBALS,
    }
    packed = np.zeros((steps, p))
    if request.binomial:
        out = _kernel("lognet")(
            y=np.array([request.y, 1 - request.y], float).T,
            g=np.zeros((n, 1), order="F"),
            intr=1,
            kopt=0,
            a0=np.zeros((1, steps), order="F"),
            ca=packed.reshape(-1),
            nulldev=0.0,
            dev=np.zeros(steps),
            **shared,
        )
    else:
        out = _kernel("gaussnet")(
            ka=1 if p < 1000 else 2,
            y=np.array(request.y, float),
            w=np.ones(n),
            intr=0,
            a0=np.zeros(steps),
            ca=packed.T,
            rsq=np.zeros(steps),
            **shared,
        )
    if out["jerr"] > 0:
        raise RuntimeError(f"glmnet stopped with error code {out['jerr']}.")
    done = out["lmu"]
    entered = int(out["nin"][:done].max(initial=0))
    slopes = np.zeros((done, p))
    slopes[:, out["ia"].ravel()[:entered] - 1] = packed[:done, :entered]
    return out["a0"].ravel()[:done], slopes


@cache
def _kernel(name: str) -> Any:
    with quietly():
        try:
            return getattr(importlib.import_module(f"glmnet._{name}"), name)
        except ModuleNotFoundError as error:
            raise ImportError(
                "The installed `glmnet` module is not glmstar's. Another distribution, such as "
                "python-glmnet, uses the same name: uninstall it, then reinstall glmstar."
            ) from error


def glmnet_rs(request: Request) -> tuple[Vector, Matrix]:
    """Call glmnet-rs."""
    path = importlib.import_module("glmnetrs").glmnet(
        request.x,
        request.y,
        family="binomial" if request.binomial else "gaussian",
        alpha=request.l1_share,
        lambda_=request.lambdas,
        standardize=False,
        intercept=request.binomial,
        thresh=request.tolerance,
        maxit=MAX_PASSES,
        penalty_factor=request.factors,
    )
    return np.asarray(path.a0), np.asarray(path.beta).reshape(request.x.shape[1], -1).T


@cache
def installed() -> Binding:
    """glmstar where it is installed, and glmnet-rs elsewhere."""
    has_rust = importlib.util.find_spec("glmnetrs") is not None
    if importlib.util.find_spec("glmnet") is None and not has_rust:
        raise ImportError("hiwreg needs a glmnet binding: install glmstar or glmnet-rs.")
    try:
        _kernel("gaussnet")
    except ImportError:
        if has_rust:
            return glmnet_rs
        raise
    return glmstar
