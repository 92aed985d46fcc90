"""Tries random cases for a while. Each must give a result or an HIWError, and quickly."""

import random
import resource
import signal
import sys
import time
import traceback
import warnings

from hiwreg import HIWError, HIWWarning

PATIENCE = 3


class Slow(BaseException):
    """No `except Exception` can swallow it."""


def interrupt(*_):
    raise Slow


def run(draw, attempt):
    """The command line has the minutes and the seed."""
    minutes, seed = float(sys.argv[1]), int(sys.argv[2])
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    signal.signal(signal.SIGALRM, interrupt)
    warnings.simplefilter("ignore", HIWWarning)
    rng, end = random.Random(seed), time.monotonic() + 60 * minutes
    results, refusals, slowest, findings = 0, 0, 0.0, {}
    while (start := time.monotonic()) < end:
        description, case = draw(rng)
        signal.alarm(PATIENCE)
        try:
            try:
                attempt(case)
                results += 1
            except HIWError as error:
                if isinstance(error.__context__, MemoryError):
                    raise error.__context__ from None
                refusals += 1
        except (Exception, Slow) as error:
            ours = [f for f in traceback.extract_tb(error.__traceback__) if "-packages" not in f[0]]
            place = (type(error).__name__, ours[-1].name, ours[-1].lineno)
            findings[place] = findings.get(place, 0) + 1
            if findings[place] <= 3:
                print(f"{place}: {str(error)[:150]!r}\n    {description[:400]}", flush=True)
        signal.alarm(0)
        slowest = max(slowest, time.monotonic() - start)
    print(f"{results} results, {refusals} refusals, {sum(findings.values())} findings")
    print(f"The slowest took {slowest:.1f} s")
    sys.exit(bool(findings))
