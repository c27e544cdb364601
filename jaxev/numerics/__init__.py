"""Newton steps, roots, implicit derivatives, special functions and batching. Knows nothing of extremes."""

# The modules that other folders may import from.
_SHARED = (
    "batching",
    "boxed",
    "compilation",
    "descent",
    "gamma",
    "implicit",
    "incomplete",
    "linalg",
    "memory",
    "minimize",
    "newton",
    "normal",
    "plan",
    "process",
    "quadrature",
    "ranks",
    "roots",
    "seeds",
    "special",
    "standardised",
    "store",
    "taylor",
    "traced",
    "tree",
)
