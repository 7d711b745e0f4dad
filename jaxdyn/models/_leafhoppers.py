"""The tea green leafhopper and a mite that eats it."""

import jax

from jaxdyn.model import Parameters
from jaxdyn.models._population import Rates, population_model


@population_model(
    parameters={
        "r1": 60,
        "r2": 1.6,
        "alpha": 51.57,
        "kappa1": 23.15,
        "kappa2": 0.026671,
        "a": 1,
        "c": 1,
        "m": 1,
    },
    ceilings={
        "E1": lambda p: p.r1**2 / (p.alpha * p.kappa1),
        "E2": lambda p: p.r1 / p.kappa1,
        "M": lambda p: (p.r2 + p.c * p.m) / p.kappa2,
    },
    initial={"E1": 1, "E2": 1, "M": 70},
)
def leafhopper(state: jax.Array, p: Parameters) -> Rates:
    """Tea green leafhopper eggs E1 and insects E2, eaten by a generalist mite M (after Yuan and Zhu).

        E1' = r1 E2 - alpha E1
        E2' = alpha E1 - kappa1 E2^2 - m E2 M/(a + E2)
        M'  = r2 M - kappa2 M^2 + c m E2 M/(a + E2)

    r1: rate of egg laying
    r2: growth rate of the mite on its other food
    alpha: hatching rate
    kappa1, kappa2: competition among leafhoppers, and among mites
    a: leafhopper density at which predation is half its most
    c: mites gained for each leafhopper eaten
    m: highest rate of predation
    """
    eggs, insects, mites = state
    eaten = p.m * insects * mites / (p.a + insects)
    return (
        p.r1 * insects - p.alpha * eggs,
        p.alpha * eggs - p.kappa1 * insects**2 - eaten,
        p.r2 * mites - p.kappa2 * mites**2 + p.c * eaten,
    )


@population_model(
    parameters={"r1": 60, "r2": 0.6, "K1": 7.5, "K2": 58, "a": 1, "c": 1, "m": 1},
    ceilings={"E": lambda p: p.K1, "M": lambda p: p.K2 * (1 + p.c * p.m / p.r2)},
    initial={"E": 1, "M": 70},
)
def leafhopper_planar(state: jax.Array, p: Parameters) -> Rates:
    """The leafhopper E, without its stages, and the generalist mite M.

        E' = r1 E (1 - E/K1) - m E M/(a + E)
        M' = r2 M (1 - M/K2) + c m E M/(a + E)

    r1, r2: growth rates of the leafhopper and the mite
    K1, K2: their carrying capacities
    a: leafhopper density at which predation is half its most
    c: mites gained for each leafhopper eaten
    m: highest rate of predation
    """
    insects, mites = state
    eaten = p.m * insects * mites / (p.a + insects)
    return p.r1 * insects * (1 - insects / p.K1) - eaten, p.r2 * mites * (1 - mites / p.K2) + p.c * eaten
