"""A record to design levels and warnings: what `jaxev fit` does, short of printing."""

# The modules that other folders may import from.
_SHARED = (
    "asked",
    "attribution",
    "bulletin",
    "call",
    "comparison",
    "export",
    "extremes",
    "outcome",
    "progress",
    "rainfall",
    "regional",
    "results",
    "survey",
    "sites",
    "text",
    "uncertainty",
)
