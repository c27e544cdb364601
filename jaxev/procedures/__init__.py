"""Published procedures, built from the layers below."""

# The modules that other folders may import from.
_SHARED = ("attribution", "bulletin", "rainfall", "regions")
