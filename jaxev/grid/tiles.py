"""How a grid is cut into blocks of cells."""

import math
from collections.abc import Sequence


def tile_shape(shape: Sequence[int], given: Sequence[int], cells: int) -> tuple[int, ...]:
    """A block of at most `cells` cells, made of whole chunks of shape `given` or else of equal parts of one.

    It stays long in the last axes, where neighbours are stored together.
    """
    tile = [max(1, min(chunk, size)) for chunk, size in zip(given, shape, strict=True)]
    if math.prod(tile) > cells:
        for axis, length in enumerate(tile):
            fitting = max(1, cells // (math.prod(tile) // length))
            tile[axis] = math.ceil(length / math.ceil(length / fitting))
        return tuple(tile)
    for axis in reversed(range(len(tile))):
        tile[axis] = max(1, min(shape[axis], tile[axis] * (cells // math.prod(tile))))
    return tuple(tile)
