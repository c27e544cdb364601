"""A reader for each format that general rules cannot read."""
