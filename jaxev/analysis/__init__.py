"""A record to design levels and warnings: what `jaxev fit` does, short of printing."""

# The modules that other folders may import from.
_SHARED = (
    "attribution",
    "bulletin",
    "cautions",
    "comparison",
    "export",
    "extremes",
    "rainfall",
    "regional",
    "results",
    "review",
    "subject",
    "text",
    "uncertainty",
)
