"""A user's own likelihood at n = 50, against what they would otherwise write."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import jaxev
from benchmarks.harness import Row, duration, isolated, row, warm

SIZE, N = 8192, 50
TIME = np.linspace(-1, 1, N)


def draw(trend: float) -> np.ndarray:
    z = stats.genextreme.rvs(-0.1, size=(SIZE, N), random_state=0)
    return 30 + 3 * trend * TIME + 10 * np.exp(0.2 * trend * TIME) * z


def moment_start(x, xp=jnp):
    scale = xp.std(x) * np.sqrt(6) / np.pi
    return {"loc": xp.mean(x) - np.euler_gamma * scale, "scale": scale, "shape": 0.1}


def gev_terms(loc, scale, shape, x, xp=jnp):
    y = xp.log1p(shape * (x - loc) / scale) / shape
    return -xp.log(scale) - (1 + shape) * y - xp.exp(-y)


@jax.jit
@jax.vmap
def plain_newton(x):
    """Full steps with `jax.hessian` until they are small, with no safeguard, status or covariance."""

    def nll(point):
        return -jnp.sum(gev_terms(*point, x))

    def step(state):
        count, point, _ = state
        change = jnp.linalg.solve(jax.hessian(nll)(point), jax.grad(nll)(point))
        return count + 1, point - change, jnp.max(jnp.abs(change))

    start = jnp.array(list(moment_start(x).values()))
    return jax.lax.while_loop(lambda state: (state[0] < 20) & (state[2] > 1e-8), step, (0, start, jnp.inf))[1]


def three_parameters() -> list[Row]:
    x = draw(0)

    def ours():
        return jaxev.fit_model(lambda params: jaxev.GEV(**params), moment_start, x)

    best = np.stack(jaxev.fit(x).params, axis=-1)
    right = [
        np.isclose(found, best, rtol=1e-5, atol=1e-6).all(axis=1).mean()
        for found in (np.stack(list(ours().params.values()), axis=-1), plain_newton(x))
    ]
    own, plain, built_in = (t / SIZE for t in warm(ours, lambda: plain_newton(x), lambda: jaxev.fit(x)))
    case = f"GEV by `fit_model` ({right[0]:.1%} right)"
    peer = f"`vmap` Newton with `jax.hessian` {duration(plain)} ({right[1]:.1%} right)"
    return [
        row(case, duration(own), peer, f"{plain / own:.1f}x faster"),
        row(case, duration(own), f"`jaxev.fit` {duration(built_in)}", f"{own / built_in:.1f}x slower"),
    ]


def five_parameters() -> list[Row]:
    x, loop = draw(1), 100

    def terms(params, x, t, xp=jnp):
        scale = params["scale"] * xp.exp(params["growth"] * t)
        return gev_terms(params["loc"] + params["trend"] * t, scale, params["shape"], x, xp)

    def start(x, xp=jnp):
        return moment_start(x, xp) | {"trend": 0.0, "growth": 0.0}

    def ours():
        return jaxev.maximize(terms, start, x, TIME)

    def by_scipy(x):
        first = start(x, np)

        def nll(point):
            return np.nan_to_num(-np.sum(terms(dict(zip(first, point, strict=True)), x, TIME, np)), nan=1e10)

        with np.errstate(all="ignore"):
            return -optimize.minimize(nll, list(first.values())).fun

    found = ours()
    reached = np.mean(np.array([by_scipy(one) for one in x[:loop]]) > found.log_likelihood[:loop] - 1e-4)
    own, peer = np.divide(warm(ours, lambda: [by_scipy(one) for one in x[:loop]]), (SIZE, loop))
    case = f"five parameters by `maximize` ({found.converged.mean():.1%} converged)"
    baseline = f"`scipy.optimize.minimize` {duration(peer)} ({reached:.0%} as high)"
    return [row(case, duration(own), baseline, f"{peer / own:.0f}x faster")]


def run() -> list[Row]:
    return [*isolated(three_parameters), *isolated(five_parameters)]
