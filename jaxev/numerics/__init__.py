"""Newton steps, roots, implicit derivatives, special functions and batching. Knows nothing of extremes."""
