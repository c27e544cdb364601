"""The range of --seed."""


def check_seed(seed: int, wide: bool = False) -> None:
    """The studies take any that JAX does."""
    least, most = (-(2**63), 2**63 - 1) if wide else (0, 2**32 - 1)
    if not least <= seed <= most:
        raise ValueError(f"--seed must be a whole number from {least} to {most}")
