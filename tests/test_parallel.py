"""Threads, processes and Dask give a serial run's numbers."""

import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from helpers import several_sites, warned
from sklearn.linear_model import LogisticRegression
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from hiwreg import Control, compare, hiw, hiw_sites
from hiwreg.estimator.problem import Problem
from hiwreg.runner import running
from hiwreg.threads import one_thread

# Unless folds are asked for, a small default fit has no tasks to share out.
FOLDED = Control(folds=3)


def blas_threads(*_):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_threads_and_processes_match_a_serial_fit(frames, preset):
    options = {"preset": preset, "method": "ahiw", "control": FOLDED}
    serial = hiw("y ~ .", *frames, **options)
    for backend in ("threading", "loky", "sequential"):
        with joblib.parallel_config(backend):
            fit = hiw("y ~ .", *frames, **options, n_jobs=2)
        assert fit.params.equals(serial.params) and fit.tuning.equals(serial.tuning)


def test_forked_processes_match_a_serial_fit():
    """In a new interpreter: a fork of this one could deadlock on threads that other tests began."""
    code = f"""if True:
        import joblib
        from helpers import clinic
        from hiwreg import Control, hiw

        for preset in ("default", "paper"):
            options = dict(preset=preset, method="ahiw", control=Control(folds={FOLDED.folds}))
            serial = hiw("y ~ .", *clinic(), **options)
            with joblib.parallel_config("multiprocessing"):
                fit = hiw("y ~ .", *clinic(), **options, n_jobs=2)
            print(fit.params.equals(serial.params), fit.tuning.equals(serial.tuning))
    """
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert run.stdout.split() == ["True"] * 4, run.stderr


def test_compare_matches_a_serial_run(frames):
    serial, parallel = (compare("y ~ .", *frames, splits=2, n_jobs=n).errors for n in (1, 2))
    assert parallel.equals(serial)
    with joblib.parallel_config(require="sharedmem"):
        assert compare("y ~ .", *frames, splits=2, n_jobs=2).errors.equals(serial)


@pytest.mark.parametrize("prefer", ["threads", None])
def test_blas_is_not_oversubscribed(prefer):
    before = blas_threads()
    with running(None, 2, prefer=prefer) as runner:
        assert set().union(*runner.map(blas_threads, [(), ()])) <= {1}
    assert blas_threads() == before


@pytest.fixture
def two_blas_threads():
    """Set from a thread that ends, so that no live one has threadpoolctl's sole control."""

    def elsewhere(*call):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(*call).result()

    with one_thread():  # loads scipy's BLAS
        pass
    limit = elsewhere(threadpool_limits, 2, "blas")
    yield
    elsewhere(limit.restore_original_limits)


def test_the_last_thread_to_leave_restores_blas(two_blas_threads):
    with ThreadPoolExecutor(1) as pool:
        other = one_thread()
        with one_thread():
            pool.submit(other.__enter__).result()
        assert blas_threads() == {1}
        pool.submit(other.__exit__, None, None, None).result()
        assert blas_threads() == {2}


@pytest.mark.parametrize("moment", range(4))
def test_blas_is_restored_after_an_interrupt_at_any_setting(two_blas_threads, monkeypatch, moment):
    calls, limit = iter(range(100)), ThreadpoolController.limit

    def interrupted(self, **options):
        if next(calls) == moment:
            raise KeyboardInterrupt
        return limit(self, **options)

    monkeypatch.setattr(ThreadpoolController, "limit", interrupted)
    with pytest.raises(KeyboardInterrupt), one_thread():
        pass
    with one_thread():
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_fits_in_several_threads_leave_the_shared_settings_alone(frames, two_blas_threads):
    def fit(_):
        return hiw("y ~ ns(x1, 3) + I(x2 > 0):g", *frames).predict(frames[0])

    expected, interval = fit(0), sys.getswitchinterval()
    with ThreadPoolExecutor(4) as pool:
        before = list(warnings.filters), threadpool_info()
        sys.setswitchinterval(1e-5)
        try:
            for _ in range(3):
                assert all(expected.equals(found) for found in pool.map(fit, range(4)))
                assert (warnings.filters, threadpool_info()) == before
        finally:
            sys.setswitchinterval(interval)


def test_one_bar_when_asked_and_none_when_nobody_watches(frames, capsys):
    hiw("y ~ .", *frames)
    assert capsys.readouterr() == ("", "")
    compare("y ~ x1", *frames, splits=2, progress=True)
    shown = capsys.readouterr().err
    assert "compare: 100%" in shown and "8/8" in shown and shown.count("\n") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_leaves_the_session_usable(frames, n_jobs):
    before = hiw("y ~ .", *frames, control=FOLDED)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            compare("y ~ .", *frames, splits=300, n_jobs=n_jobs)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert hiw("y ~ .", *frames, control=FOLDED, n_jobs=n_jobs).params.equals(before.params)


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "silence_logs": 50}
    address = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(
            **options,
            **address,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as local,
        Client(local) as client,
    ):
        yield client


def test_dask_matches_a_serial_run_and_gets_the_frames_once(cluster, frames, monkeypatch):
    sent = set()

    def counting(self, protocol):
        sent.add(len(sent))
        return object.__reduce_ex__(self, protocol)

    serial = compare("y ~ .", *frames, splits=2).errors
    params = hiw("y ~ .", *frames, control=FOLDED).params
    monkeypatch.setattr(Problem, "__reduce_ex__", counting)
    with joblib.parallel_config("dask"):
        assert hiw("y ~ .", *frames, control=FOLDED, n_jobs=-1).params.equals(params)
        assert compare("y ~ .", *frames, splits=2, n_jobs=-1).errors.equals(serial)
    # In each call the client pickles it, and in its own time the scheduler does, for a worker.
    assert 2 <= len(sent) <= 4


@pytest.mark.parametrize("backend", ["threading", "loky", "dask"])
def test_every_site_matches_a_serial_run_with_its_warnings(request, backend, capsys):
    if backend == "dask":
        request.getfixturevalue("cluster")
    sites = several_sites("binomial")
    sites["bath"] = sites["bath"].assign(y=1 * (sites["bath"]["age"] > 60))
    options = {"family": "binomial", "penalty": "none", "context": {"less": lambda x: x - 60}}
    call = partial(hiw_sites, "y ~ less(age) + stage", sites, **options)
    serial = warned("^At site 'bath'.*separation", call)
    with joblib.parallel_config(backend):
        fits = warned("^At site 'bath'.*separation", call, n_jobs=2, progress=True)
        assert fits.tidy().equals(serial.tidy()) and fits.validate().equals(serial.validate())
    assert "sites: 100%" in capsys.readouterr().err


def test_dask_survives_a_worker_that_dies(cluster, frames, tmp_path):
    class Fatal(LogisticRegression):
        """Ends the first worker process that fits it."""

        marker, home = str(tmp_path / "died"), os.getpid()

        def fit(self, x, y):
            if os.getpid() != self.home:
                try:
                    Path(self.marker).touch(exist_ok=False)
                    os._exit(1)
                except FileExistsError:
                    pass
            return super().fit(x, y)

    options = {"splits": 2, "control": Control(classifier=Fatal(), folds=2)}
    serial = compare("y ~ .", *frames, **options).errors
    with joblib.parallel_config("dask"):
        errors = compare("y ~ .", *frames, n_jobs=-1, **options).errors
    assert (tmp_path / "died").exists()
    np.testing.assert_array_equal(errors, serial)


def test_a_classifier_starts_no_tasks_that_could_wait_for_ours(frames):
    jobs = []

    class Counting(LogisticRegression):
        def fit(self, x, y):
            jobs.append(joblib.effective_n_jobs(None))
            return super().fit(x, y)

    with joblib.parallel_config("threading", n_jobs=2):
        hiw("y ~ x1", *frames, control=Control(classifier=Counting(), folds=2), n_jobs=1)
    assert set(jobs) == {1}
