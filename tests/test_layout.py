"""The package keeps the shape that docs/development.md describes."""

import ast
import re
import warnings
from collections import Counter, defaultdict
from dataclasses import fields, is_dataclass, replace
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from helpers import BETA, study

import hiwreg
from hiwreg import Control, hiw
from hiwreg.estimator.default.hyperparameters import HYPER, LIMITS

ROOT = Path(hiwreg.__file__).parent
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
}


def imports(folder):
    """The full name of everything that the modules there import."""
    nodes = (n for path, tree in TREES.items() if path.startswith(folder) for n in ast.walk(tree))
    return {
        f"{node.module}.{name.name}" if isinstance(node, ast.ImportFrom) else name.name
        for node in nodes
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    }


LATER = ("hiwreg.report", "hiwreg.persistence")
READING = ("hiwreg.frames", "hiwreg.formula", "hiwreg.published", "hiwreg.study")


@pytest.mark.parametrize(
    "folder, forbidden",
    [
        ("families/", ("hiwreg.likelihood", *READING, "hiwreg.estimator", *LATER)),
        ("likelihood/", (*READING, "hiwreg.estimator", "pandas", *LATER)),
        ("scoring/", (*READING, "hiwreg.estimator", "pandas", *LATER)),
        ("report/", ("hiwreg.persistence", "hiwreg.results", "hiwreg.refitting")),
        ("frames/", (*READING[1:], "hiwreg.estimator", *LATER)),
        ("formula/", (*READING[2:], "hiwreg.estimator", *LATER)),
        ("published/", (*READING[3:], "hiwreg.estimator", *LATER)),
        ("study/", ("hiwreg.estimator", *LATER)),
        ("estimator/", ("pandas", *LATER)),
        ("estimator/default/", ("hiwreg.estimator.paper",)),
        *(
            (f"estimator/{folder}/", ("hiwreg.estimator.default",))
            for folder in ("paper", "prepare", "borrowing", "crossval", "inference")
        ),
    ],
)
def test_imports_point_one_way(folder, forbidden):
    names = imports(folder)
    assert names and not [name for name in names if name.startswith(forbidden)]


@pytest.mark.parametrize("depth", [2, None], ids=["packages", "modules"])
def test_no_imports_run_in_a_circle(depth):
    """Those inside functions count too, as do those that are only for type checking."""
    modules = {
        f"hiwreg/{path[:-3]}".replace("/", ".").removesuffix(".__init__"): path for path in TREES
    }
    del modules["hiwreg"]

    def unit(name):
        module = name if name in modules else name.rpartition(".")[0]
        return ".".join(module.split(".")[:depth]) if module in modules else None

    graph = defaultdict(set)
    for module, path in modules.items():
        graph[unit(module)] |= set(map(unit, imports(path))) - {unit(module), None}
    assert len(list(TopologicalSorter(graph).static_order())) > 10  # it raises at a circle


def test_only_families_and_likelihoods_know_one_family_from_another():
    particular = ("hiwreg.families.binomial", "hiwreg.families.poisson", "hiwreg.likelihood.glm.")
    particular += ("hiwreg.families.cox", "hiwreg.likelihood.cox.")
    knowing = [path for path in TREES if any(n.startswith(particular) for n in imports(path))]
    assert sorted(knowing) == ["families/__init__.py", "likelihood/__init__.py", "scikit_learn.py"]


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_persistence_knows_of_versions():
    """Whatever an earlier release wrote is migrated as it is read, and is then like any other."""
    words = re.compile(
        r"\bVERSION|_version\b|is_old|legacy|[Ff]ormat version|\bversions? \d\b(?!\.)|hiwreg 0\.\d"
        r"|(earlier|old|first|previous) (hiwreg|releases?|fits?|formats?|pickles?)\b"
    )
    knowing = {
        f"{path}: {line.strip()}"
        for path in TREES
        for line in (ROOT / path).read_text(encoding="utf-8").splitlines()
        if not path.startswith("persistence/") and words.search(line)
    }
    assert knowing == set()


def retuned(value):
    if is_dataclass(value):
        return replace(value, **{f.name: retuned(getattr(value, f.name)) for f in fields(value)})
    if isinstance(value, tuple):
        return tuple(map(retuned, value))
    return max(value // 25, 3) if isinstance(value, int) else 0.8 * value


@pytest.mark.parametrize("width, method", [(6, "ahiw"), (6, "pooled"), (60, "hiw"), (60, "pooled")])
def test_retuning_the_default_moves_it_and_not_the_papers_preset(monkeypatch, width, method):
    data = study(0, beta=np.r_[BETA, np.zeros(width - 6)])
    paper = {"preset": "paper", "control": Control(R=4, M=1, folds=2)}

    def figures():
        fits = (hiw("y ~ .", *data, method=method, **options) for options in ({}, paper))
        return [fit.tidy() for fit in fits]

    before = figures()
    for constants in (HYPER, LIMITS):
        for name, value in vars(retuned(constants)).items():
            monkeypatch.setitem(vars(constants), name, value)
    with warnings.catch_warnings(action="ignore"):  # the default has too few rounds to converge
        after = figures()
    assert not after[0].equals(before[0]) and after[1].equals(before[1])
