"""The methods, the penalties, `fit` and its result."""

# The modules that other folders may import from.
_SHARED = (
    "contract",
    "criterion",
    "derived",
    "estimate",
    "facts",
    "fitting",
    "lmoments",
    "method",
    "mle",
    "objective",
    "own",
    "penalties",
    "presets",
    "result",
    "sample",
    "selection",
    "summary",
    "target",
)
