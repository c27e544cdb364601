"""The five source papers: their printed cells, and the designs that recompute them."""

from jaxev.simulation.papers import coles_dixon, fischer_fried_schumann, lee_shin_park, martins_stedinger, oztekin
from jaxev.simulation.papers.paper import Paper

PAPERS: dict[str, Paper] = {
    module.PAPER.name: module.PAPER
    for module in (martins_stedinger, coles_dixon, oztekin, lee_shin_park, fischer_fried_schumann)
}
