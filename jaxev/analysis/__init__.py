"""A record to design levels and warnings: what `jaxev fit` does, short of printing."""

# The modules that other folders may import from.
_SHARED = ("cautions", "comparison", "export", "extremes", "results", "review", "subject", "text", "uncertainty")
