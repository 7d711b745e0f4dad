"""Logistic prey and its predators."""

import jax
import jax.numpy as jnp

from jaxdyn.model import Parameters
from jaxdyn.models._population import Rates, population_model


def _most_biomass(p: Parameters, death_rate: jax.Array) -> jax.Array:
    """What logistic prey can support, counted as prey, when its consumers die at `death_rate`."""
    return p.K * (p.r + death_rate) ** 2 / (4 * p.r * death_rate)


@population_model(
    parameters={"alpha": 0.9, "beta": 1.8, "K": 5, "delta": 2, "D": 0.5},
    ceilings={"X": lambda p: p.K, "Z": lambda p: p.delta / p.D},
    initial={"X": 1, "Z": 1},
)
def crowley_martin(state: jax.Array, p: Parameters) -> Rates:
    """Prey X and predators Z that interfere with each other, scaled.

        X' = (alpha (1 - X/K) - beta Z/((1 + X)(1 + Z))) X
        Z' = (delta X/((1 + X)(1 + Z)) - D) Z

    alpha: growth rate of the prey
    beta: rate of predation
    K: carrying capacity of the prey
    delta: highest birth rate of the predator
    D: death rate of the predator
    """
    prey, predators = state
    hindrance = (1 + prey) * (1 + predators)
    return (
        (p.alpha * (1 - prey / p.K) - p.beta * predators / hindrance) * prey,
        (p.delta * prey / hindrance - p.D) * predators,
    )


@population_model(
    parameters={"r": 1, "K": 2, "m": 1, "a": 1, "s": 0.25, "c": 0.5},
    ceilings={"x": lambda p: p.K, "y": lambda p: p.c * _most_biomass(p, p.s)},
    initial={"x": 1, "y": 0.5},
)
def rosenzweig_macarthur(state: jax.Array, p: Parameters) -> Rates:
    """Logistic prey x and a saturating predator y: the paradox of enrichment.

        x' = r x (1 - x/K) - m x y/(a + x)
        y' = (-s + c m x/(a + x)) y

    Cycles start at K = a + 2 a s/(c m - s).

    r, K: growth rate and carrying capacity of the prey
    m: highest rate of predation
    a: prey density at which predation is half its most
    s: death rate of the predator
    c: predators gained for each prey eaten
    """
    prey, predators = state
    intake = p.m * prey / (p.a + prey)
    return p.r * prey * (1 - prey / p.K) - intake * predators, (p.c * intake - p.s) * predators


@population_model(
    parameters={"r": 1, "K": 3, "m": 2, "a": 1, "s": 0.4, "c": 0.5},
    ceilings={"x": lambda p: p.K, "y": lambda p: p.c * _most_biomass(p, p.s)},
    initial={"x": 0.6, "y": 0.5},
)
def group_defence(state: jax.Array, p: Parameters) -> Rates:
    """Prey x that defends itself in groups, and its predator y (after Freedman and Wolkowicz).

        x' = r x (1 - x/K) - y p(x)        p(x) = m x/(a + x^2)
        y' = (-s + c p(x)) y

    r, K: growth rate and carrying capacity of the prey
    m: rate of attack
    a: predation peaks at the prey density sqrt(a)
    s: death rate of the predator
    c: predators gained for each prey eaten
    """
    prey, predators = state
    intake = p.m * prey / (p.a + prey**2)
    return p.r * prey * (1 - prey / p.K) - intake * predators, (p.c * intake - p.s) * predators


@population_model(
    parameters={
        "r": 1,
        "K": 1.5,
        "m1": 2,
        "a1": 1,
        "s1": 0.3,
        "c": 0.5,
        "m2": 1,
        "a2": 1,
        "s2": 0.14,
        "d": 0.4,
    },
    ceilings={
        "x": lambda p: p.K,
        "y": lambda p: p.c * _most_biomass(p, p.s1),
        "z": lambda p: p.c * p.d * _most_biomass(p, jnp.minimum(p.s1, p.s2)),
    },
    initial={"x": 0.6, "y": 0.4, "z": 0.1},
)
def food_chain(state: jax.Array, p: Parameters) -> Rates:
    """Prey x, predator y and top predator z, with group defence (after Freedman and Ruan).

        x' = r x (1 - x/K) - y p(x)        p(x) = m1 x/(a1 + x^2)
        y' = (-s1 + c p(x)) y - z q(y)     q(y) = m2 y/(a2 + y^2)
        z' = (-s2 + d q(y)) z

    r, K: growth rate and carrying capacity of the prey
    m1, m2: rates of attack of the predator and the top predator
    a1, a2: their predation peaks at the food densities sqrt(a1) and sqrt(a2)
    s1, s2: their death rates
    c, d: their gain for each one eaten
    """
    prey, predators, top_predators = state
    intake = p.m1 * prey / (p.a1 + prey**2)
    top_intake = p.m2 * predators / (p.a2 + predators**2)
    return (
        p.r * prey * (1 - prey / p.K) - intake * predators,
        (p.c * intake - p.s1) * predators - top_intake * top_predators,
        (p.d * top_intake - p.s2) * top_predators,
    )
