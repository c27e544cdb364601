"""Newton steps, roots, implicit derivatives, special functions and batching. Knows nothing of extremes."""

# The modules that other folders may import from.
_SHARED = (
    "batching",
    "boxed",
    "compilation",
    "descent",
    "implicit",
    "linalg",
    "memory",
    "minimize",
    "newton",
    "plan",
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
