"""Control of mosquitoes by releasing sterile ones."""

import jax

from jaxdyn.model import Parameters
from jaxdyn.models._population import Rates, population_model


@population_model(
    parameters={"b": 0.11, "mu1": 1 / 45, "xi1": 7 / 45, "mu2": 1 / 30, "xi2": 1 / 90},
    ceilings={"w": lambda p: 1 / p.xi1, "g": lambda p: p.b / p.mu2},
    initial={"w": 1.5, "g": 1},
)
def sterile_mosquito(state: jax.Array, p: Parameters) -> Rates:
    """Wild w and sterile g mosquitoes, with an Allee effect (after Cai, Huang and co-authors).

        w' = (w/(1 + w + g) - mu1 - xi1 (w + g)) w
        g' = b w/(1 + w) - (mu2 + xi2 (w + g)) g

    Time is scaled by the birth rate.

    b: highest rate of release
    mu1, mu2: death rates of wild and sterile mosquitoes
    xi1, xi2: their added death rates from crowding
    """
    wild, sterile = state
    total = wild + sterile
    return (
        (wild / (1 + total) - p.mu1 - p.xi1 * total) * wild,
        p.b * wild / (1 + wild) - (p.mu2 + p.xi2 * total) * sterile,
    )
