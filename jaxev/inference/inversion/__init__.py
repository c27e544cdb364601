"""Intervals by inverting an estimator that is equivariant in location and scale."""
