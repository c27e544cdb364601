"""Batched, differentiable extreme-value estimation."""
