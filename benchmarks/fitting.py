"""`jaxev.fit`, with its starts, statuses and covariance, beside its peers on the same samples."""

import contextlib
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxev
from benchmarks.harness import Row, duration, isolated, peak_gigabytes, row, warm

warnings.simplefilter("ignore")


def samples(count: int, n: int) -> np.ndarray:
    return stats.genextreme.rvs(-0.1, size=(count, n), random_state=0)


def whole_fit(x: Any, **options: Any) -> Any:
    fit = jaxev.fit(x, **options)
    return fit.params, fit.cov, fit.status


def openturns(x: np.ndarray) -> np.ndarray:
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    factory = ot.GeneralizedExtremeValueFactory()
    shapes = np.full(len(x), np.nan)
    for i, sample in enumerate(x):
        with contextlib.suppress(RuntimeError):  # it raises on some short samples
            shapes[i] = factory.buildMethodOfLikelihoodMaximization(ot.Sample(sample[:, None])).getXi()
    return shapes


@jax.jit
@jax.vmap
def plain_vmap(x: jax.Array) -> jax.Array:
    """Damped Newton as one would first write it, with no missing values, statuses or covariance."""

    def nll(p: jax.Array) -> jax.Array:
        y = jnp.log1p(p[2] * (x - p[0]) * jnp.exp(-p[1])) / p[2]
        return jnp.sum(p[1] + (1 + p[2]) * y + jnp.exp(-y))

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        p, damping, _, count = state
        gradient = jax.grad(nll)(p)
        trial = p - jnp.linalg.solve(jax.hessian(nll)(p) + damping * jnp.eye(3), gradient)
        better = nll(trial) <= nll(p) + 1e-12
        return jnp.where(better, trial, p), jnp.where(better, damping / 10, damping * 10 + 1), gradient, count + 1

    start = jnp.stack([x.mean() - 0.45 * x.std(), jnp.log(0.78 * x.std()), 0.01]), 0.1, jnp.ones(3), 0
    return jax.lax.while_loop(lambda s: (jnp.abs(s[2]).max() > 1e-6) & (s[3] < 50), step, start)[0][2]


def agreement(x: np.ndarray, shapes: np.ndarray, method: str = "mle") -> str:
    difference = np.abs(jaxev.fit(x, method=method).params.shape[: len(shapes)] - shapes)
    assert np.nanmedian(difference) < 1e-3, "the peer found other answers"
    return f"shapes within 0.001 in {np.mean(difference < 1e-3):.0%}"


def against_openturns(n: int) -> list[Row]:
    x = samples(max(8192, 65536 * 50 // max(n, 50)), n)
    few = x[: 300 if n < 1000 else 40]
    calls = [lambda: openturns(few), lambda: whole_fit(x)] + [lambda: whole_fit(x, method="gml")] * (n == 50)
    peer, *ours = warm(*calls)
    baseline = f"OpenTURNS {duration(peer / len(few))}; {agreement(x, openturns(few))}"
    return [
        row(
            f"{method}, n = {n}, each fit",
            duration(t / len(x)),
            baseline,
            f"{peer / len(few) * len(x) / t:.0f}x faster",
        )
        for method, t in zip(("mle", "gml"), ours, strict=False)
    ]


def against_ceiling(program: str, n: int, repeats: int = 7) -> Row:
    """The program takes n, fits 100,000 samples, and prints how many it fitted in a second as its second word."""
    x = samples(min(100_000, 10**7 // n), n)
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(warm(lambda: whole_fit(x), repeats=2)[0] / len(x))
        theirs.append(1 / float(subprocess.check_output([program, str(n)]).split()[1]))
    baseline = f"hand-written C {duration(min(theirs))}"
    return row(f"mle, n = {n}, each fit", duration(min(ours)), baseline, f"{min(theirs) / min(ours):.2f} of its speed")


def ceiling_rows(source: Path) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd"]
        subprocess.run(["cc", *flags, source, "-lm", "-o", f"{folder}/ceiling"], check=True)
        return [isolated(against_ceiling, f"{folder}/ceiling", n) for n in (50, 100, 1000)]


def against_others() -> list[Row]:
    x = samples(32768, 50)
    peers = {
        "scipy": (20, lambda x: np.array([-stats.genextreme.fit(v)[0] for v in x])),
        "plain vmap": (4096, plain_vmap),
    }
    rows = []
    for name, (count, peer) in peers.items():
        theirs, ours = warm(lambda peer=peer, count=count: peer(x[:count]), lambda: whole_fit(x), repeats=3)
        baseline = f"{name} {duration(theirs / count)}; {agreement(x, peer(x[:count]))}"
        ratio = f"{theirs / count * len(x) / ours:.0f}x faster"
        rows.append(row("mle, n = 50, each fit", duration(ours / len(x)), baseline, ratio))
    ours, theirs = warm(lambda: [jaxev.fit(v).params for v in x[:200]], lambda: openturns(x[:200]))
    baseline = f"OpenTURNS {duration(theirs / 200)}"
    return [*rows, row("one sample a call", duration(ours / 200), baseline, f"{theirs / ours:.1f}x faster")]


def relative(cases: dict[str, tuple[int, Any]], x: np.ndarray) -> list[Row]:
    """Each case, as (samples, call), in plain batched fits of `x`."""
    plain, *times = warm(lambda: whole_fit(x), *(call for _, call in cases.values()), repeats=3)
    each = plain / len(x)
    return [
        row(name, duration(t / count), f"mle {duration(each)}", f"{t / count / each:.3g} fits")
        for (name, (count, _)), t in zip(cases.items(), times, strict=True)
    ]


def transformed() -> list[Row]:
    x, t = samples(32768, 50), np.arange(50.0)
    device = jnp.asarray(x)
    calls = {
        "inside the caller's jit": jax.jit(whole_fit),
        "jit of vmap(fit)": jax.jit(jax.vmap(whole_fit)),
        "vmap(fit), no jit": jax.vmap(whole_fit),
        "gradient of 100-year levels in the data": jax.jit(
            jax.grad(lambda x: jnp.nansum(jaxev.fit(x).return_level(100)))
        ),
    }
    cases = {name: (len(x), lambda call=call: call(device)) for name, call in calls.items()}
    trend = x + 0.02 * t
    return relative(cases | {"trend in the location": (len(x), lambda: whole_fit(trend, covariates={"loc": t}))}, x)


def other_methods() -> list[Row]:
    from lmoments3 import distr

    x, key = samples(32768, 30), jax.random.key(0)
    cases = {f"{m}, n = 30": (1024, lambda m=m: whole_fit(x[:1024], method=m, key=key)) for m in ("shm", "bshm")}

    def peer() -> np.ndarray:
        return np.array([-distr.gev.lmom_fit(v)["c"] for v in x[:1000]])

    ours, theirs = warm(lambda: whole_fit(x, method="lmom"), peer)
    baseline = f"lmoments3 {duration(theirs / 1000)}; {agreement(x, peer(), 'lmom')}"
    ratio = f"{theirs / 1000 * len(x) / ours:.0f}x faster"
    return [*relative(cases, x), row("lmom, n = 30", duration(ours / len(x)), baseline, ratio)]


def trend_peer() -> list[Row]:
    import openturns as ot

    t = np.linspace(-1, 1, 50)
    x, factory = samples(8192, 50) + 0.5 * t, ot.GeneralizedExtremeValueFactory()

    def peer() -> Any:
        fits = [factory.buildCovariates(ot.Sample(v[:, None]), ot.Sample(t[:, None]), [0]) for v in x[:5]]
        return np.array([fit.getOptimalParameter()[3] for fit in fits])

    ours, theirs = warm(lambda: whole_fit(x, covariates={"loc": t}), peer, repeats=2)
    np.testing.assert_allclose(jaxev.fit(x, covariates={"loc": t}).params.shape[:5], peer(), atol=0.01)
    ratio = f"{theirs / 5 * len(x) / ours:.0f}x faster"
    return [row("trend in the location", duration(ours / len(x)), f"OpenTURNS {duration(theirs / 5)}", ratio)]


def scaling(count: int, n: int, covariates: int = 0) -> tuple[float, float]:
    """Seconds for each value, and the peak memory."""
    rng = np.random.default_rng(0)
    x, design = rng.gumbel(size=(count, n)), {"loc": rng.normal(size=(n, covariates))}
    seconds = warm(lambda: whole_fit(x, covariates=design), repeats=2)[0]
    assert jaxev.fit(x, covariates=design).converged.mean() > 0.999
    return seconds / x.size, peak_gigabytes()


def sizes() -> list[Row]:
    (small, _), (large, memory) = isolated(scaling, 100_000, 50), isolated(scaling, 1_000_000, 50)
    both = isolated(scaling, 1_000_000, 50, cores=2)[0]
    (short, _), (long, _) = isolated(scaling, 1, 100_000), isolated(scaling, 1, 1_000_000)
    return [
        row(
            "1,000,000 samples, each", duration(50 * large), f"100,000: {duration(50 * small)}", f"{large / small:.2f}"
        ),
        row(
            "the same on two cores",
            duration(50 * both),
            f"one core {duration(50 * large)}",
            f"{large / both:.2f}x faster",
        ),
        row("peak memory, with the 0.4 GB of input", f"{memory:.2f} GB"),
        row(
            "one sample of 1,000,000 values",
            duration(long * 1e6),
            f"100,000: {duration(short * 1e5)}",
            f"{10 * long / short:.1f}",
        ),
        row("peak memory, 100,000 values with 20 covariates", f"{isolated(scaling, 1, 100_000, 20)[1]:.2f} GB"),
    ]


def run(ceiling: Path | None = None) -> list[Row]:
    rows = [each for n in (50, 15, 100, 1000) for each in isolated(against_openturns, n)]
    return (
        rows
        + (ceiling_rows(ceiling) if ceiling else [])
        + [each for part in (against_others, transformed, other_methods, trend_peer) for each in isolated(part)]
        + sizes()
    )
