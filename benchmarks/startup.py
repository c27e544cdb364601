"""First calls, in new processes on one core, with an empty cache and then with what that process left in it.

Imports are left out, and for a command the time of `jaxev --version`. A unit is 1,000 OpenTURNS fits at n = 50.
"""

import statistics
import tempfile
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxev
import jaxev.inference
from benchmarks.fitting import openturns, samples
from benchmarks.harness import Row, duration, isolated, once, python, warm


def unit() -> float:
    x = samples(1000, 50)
    return warm(lambda: openturns(x), repeats=1)[0]


def batches() -> dict[str, float]:
    first, second = samples(10_000, 50), samples(2000, 40)
    return {
        "fit 10,000 x 50 and take the levels": once(lambda: jaxev.fit(first).return_level([10, 100])),
        "after that, 2,000 x 40": once(lambda: jaxev.fit(second).return_level([10, 100])),
    }


def one_record() -> dict[str, float]:
    x = samples(1, 60)[0]

    def notebook() -> Any:
        fit, lmom = jaxev.fit(x), jaxev.fit(x, method="lmom")
        return (
            str(fit),
            jaxev.interval(fit, return_period=100, kind="rstar"),
            jaxev.interval(fit, "shape", kind="rstar"),
            jaxev.fit(x, method="gml"),
            jaxev.interval(lmom, return_period=100, kind="bootstrap", key=jax.random.key(0)),
            jaxev.fit(x, covariates={"loc": np.arange(60.0)}),
        )

    return {"one record: fit, print, r* twice, `gml`, an L-moment bootstrap, a trend": once(notebook)}


def command(name: str, cache: str, *words: str) -> dict[str, float]:
    seconds = python("-m", "jaxev", *name.split(), *words, "--example", "saskatchewan", cores=1, cache=cache)[0]
    return {f"`jaxev {name}`": seconds - python("-m", "jaxev", "--version", cores=1, cache=cache)[0]}


WORK: tuple[Callable[[str], dict[str, float]], ...] = (
    lambda cache: isolated(batches, cache=cache),
    lambda cache: isolated(one_record, cache=cache),
    lambda cache: command("fit --report", cache, f"{cache}/report.html"),
    lambda cache: command("compare", cache),
)


def run(repeats: int = 5) -> list[Row]:
    units, seconds = [], {}
    for _ in range(repeats):
        for work in WORK:
            units.append(isolated(unit))
            with tempfile.TemporaryDirectory() as cache:
                first, later = work(cache), work(cache)
            for case in first:
                seconds.setdefault(case, []).append((first[case], later[case]))
    one = statistics.median(units)

    def cell(times: tuple[float, ...]) -> str:
        return f"{statistics.median(times) / one:.2g} units, {duration(statistics.median(times))}"

    columns = "case", "empty cache", "a later process"
    rows = [(case, *map(cell, zip(*pairs, strict=True))) for case, pairs in seconds.items()]
    return [dict(zip(columns, row, strict=True)) for row in (*rows, ("a unit", duration(one), ""))]
