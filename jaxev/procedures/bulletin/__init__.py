"""Bulletin 17C (England and others, 2019), as the USGS program PeakFQ computes it. All values are log10 flows."""
