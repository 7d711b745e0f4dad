"""Prey that moves between two habitats, and one predator."""

import jax
import jax.numpy as jnp

from jaxdyn.model import Parameters
from jaxdyn.models._population import Rates, population_model


def _most_prey(p: Parameters) -> jax.Array:
    return p.kappa * (1 + 1 / p.p1)


@population_model(
    parameters={"p1": 1, "kappa": 1, "beta": 1, "delta": 1, "mu1": 0.8},
    ceilings={
        "x1": _most_prey,
        "x2": _most_prey,
        "y": lambda p: p.delta * p.kappa * (p.p1 + 1 + p.mu1) ** 2 / (4 * p.p1 * p.mu1),
    },
    initial={"x1": 1, "x2": 1.2, "y": 1},
)
def two_habitat(state: jax.Array, p: Parameters) -> Rates:
    """Prey x1, x2 in two like habitats and a predator y, scaled (after Khan, Balakrishnan and Wake).

        x1' = p1 x1 (1 - x1/kappa) + x2 - beta x1 x2 y/(x1 + x2)
        x2' = p1 x2 (1 - x2/kappa) + x1 - beta x1 x2 y/(x1 + x2)
        y'  = (-mu1 + delta beta x1 x2/(x1 + x2)) y

    The field is 0/0 where there is no prey, so the origin is not an equilibrium.

    p1: growth rate of the prey, relative to migration
    kappa: carrying capacity of each habitat
    beta: rate of predation
    delta: predators gained for each prey eaten
    mu1: death rate of the predator
    """
    first, second, predators = state
    intake = p.beta * first * second / (first + second)
    return (
        p.p1 * first * (1 - first / p.kappa) + second - intake * predators,
        p.p1 * second * (1 - second / p.kappa) + first - intake * predators,
        (p.delta * intake - p.mu1) * predators,
    )


def _most_unlike_prey(p: Parameters) -> jax.Array:
    return jnp.maximum(p.kappa1 * (1 + p.e2 * p.p21 / p.g1), p.kappa2 * (1 + p.e1 * p.p12 / p.g2))


def _most_unlike_predators(p: Parameters) -> jax.Array:
    turnover = p.delta1 * (p.g1 + p.e2 * p.p21 + p.mu) + p.delta2 * (p.g2 + p.e1 * p.p12 + p.mu)
    return _most_unlike_prey(p) * turnover / p.mu


@population_model(
    parameters={"g1": 3, "g2": 2.8, "kappa1": 4, "kappa2": 4, "e1": 1, "e2": 1, "p12": 1, "p21": 1}
    | {"beta1": 1, "beta2": 1, "delta1": 0.5, "delta2": 0.5, "mu": 0.5},
    ceilings={"x1": _most_unlike_prey, "x2": _most_unlike_prey, "y": _most_unlike_predators},
    initial={"x1": 1, "x2": 1.2, "y": 1},
)
def two_habitat_general(state: jax.Array, p: Parameters) -> Rates:
    """Prey x1, x2 in two unlike habitats and a predator y.

        x1' = g1 x1 (1 - x1/kappa1) + e2 p21 x2 - beta1 x1 x2 y/(x1 + x2)
        x2' = g2 x2 (1 - x2/kappa2) + e1 p12 x1 - beta2 x1 x2 y/(x1 + x2)
        y'  = (-mu + (delta1 beta1 + delta2 beta2) x1 x2/(x1 + x2)) y

    The field is 0/0 where there is no prey, so the origin is not an equilibrium.

    g1, g2: growth rates of the prey in each habitat
    kappa1, kappa2: carrying capacities
    e1, e2: rates of leaving each habitat
    p12, p21: chances of reaching the other one
    beta1, beta2: rates of predation
    delta1, delta2: predators gained for each prey eaten
    mu: death rate of the predator
    """
    first, second, predators = state
    exposed = first * second / (first + second)
    return (
        p.g1 * first * (1 - first / p.kappa1) + p.e2 * p.p21 * second - p.beta1 * exposed * predators,
        p.g2 * second * (1 - second / p.kappa2) + p.e1 * p.p12 * first - p.beta2 * exposed * predators,
        ((p.delta1 * p.beta1 + p.delta2 * p.beta2) * exposed - p.mu) * predators,
    )
