"""Rewarding and deceiving plants, and the insects that pollinate them."""

import jax

from jaxdyn.model import Parameters
from jaxdyn.models._population import Rates, population_model

_SHARED_PARAMETERS = {"r1": 9, "r2": 5, "r3": 5, "a": 4, "b": 5, "c": 3.5, "mu1": 0.5, "mu2": 1, "mu3": 2} | {
    "sigma": 0.3,
    "epsilon": 1.5,
    "alpha": 0.5,
    "beta": 0.01,
    "gamma": 0.3,
}


def _most_plants(p: Parameters) -> jax.Array:
    return (p.r1 + p.r2 + p.a / p.gamma) / (p.mu1 + p.mu2)


def _most_insects(p: Parameters) -> jax.Array:
    return (p.r3 + p.b / p.alpha) / p.mu3


@population_model(
    parameters=_SHARED_PARAMETERS,
    ceilings={"x1": _most_plants, "x2": _most_plants, "x3": _most_insects},
    initial={"x1": 1, "x2": 1, "x3": 1},
)
def pollinator(state: jax.Array, p: Parameters) -> Rates:
    """Rewarding plants x1, deceiving plants x2 and learning insects x3.

        x1' = r1 S - mu1 S^2 + (1 - sigma) a x1 x3/D - epsilon x1     S = x1 + x2
        x2' = r2 S - mu2 S^2 + sigma a x2 x3/D                        D = 1 + alpha x1 + beta x2 + gamma x3
        x3' = r3 x3 - mu3 x3^2 + (b x1 - c x2) x3/D

    Trajectories can leave the positive octant, as they do at the defaults.

    r1, r2, r3: growth rates
    mu1, mu2, mu3: competition
    a: the plants' gain from pollination
    b: the insects' gain from a reward
    c: the insects' cost of being deceived
    sigma: share of deceivers among the offspring
    epsilon: the plants' cost of a reward
    alpha: handling time
    beta: how fast insects learn to avoid deceivers
    gamma: interference among insects
    """
    rewarding, deceiving, insects = state
    plants = rewarding + deceiving
    visits = insects / (1 + p.alpha * rewarding + p.beta * deceiving + p.gamma * insects)
    return (
        p.r1 * plants - p.mu1 * plants**2 + ((1 - p.sigma) * p.a * visits - p.epsilon) * rewarding,
        p.r2 * plants - p.mu2 * plants**2 + p.sigma * p.a * visits * deceiving,
        p.r3 * insects - p.mu3 * insects**2 + (p.b * rewarding - p.c * deceiving) * visits,
    )


@population_model(
    parameters=_SHARED_PARAMETERS,
    ceilings={"x2": lambda p: p.sigma * _most_plants(p), "x3": _most_insects},
    initial={"x2": 1, "x3": 1},
)
def pollinator_reduced(state: jax.Array, p: Parameters) -> Rates:
    """Deceiving plants x2, a fixed share sigma of all plants, and learning insects x3.

        x2' = (r1 + r2) x2 - (mu1 + mu2)/sigma x2^2 + ((1 - sigma)^2 + sigma^2) a x2 x3/D
              - epsilon (1 - sigma) x2
        x3' = r3 x3 - mu3 x3^2 + (b (1 - sigma)/sigma - c) x2 x3/D
        D = 1 + (alpha (1 - sigma)/sigma + beta) x2 + gamma x3

    r1, r2, r3: growth rates of rewarding plants, deceiving plants and insects
    mu1, mu2, mu3: competition among each
    a: the plants' gain from pollination
    b: the insects' gain from a reward
    c: the insects' cost of being deceived
    sigma: share of deceivers
    epsilon: the plants' cost of a reward
    alpha: handling time
    beta: how fast insects learn to avoid deceivers
    gamma: interference among insects
    """
    deceiving, insects = state
    odds = (1 - p.sigma) / p.sigma
    visits = deceiving * insects / (1 + (p.alpha * odds + p.beta) * deceiving + p.gamma * insects)
    return (
        (p.r1 + p.r2 - p.epsilon * (1 - p.sigma)) * deceiving
        - (p.mu1 + p.mu2) / p.sigma * deceiving**2
        + ((1 - p.sigma) ** 2 + p.sigma**2) * p.a * visits,
        p.r3 * insects - p.mu3 * insects**2 + (p.b * odds - p.c) * visits,
    )


def _most_dependent_plants(p: Parameters) -> jax.Array:
    return p.a / (p.gamma * p.mu)


@population_model(
    parameters={
        "mu": 0.1,
        "a": 0.5,
        "sigma": 0.5,
        "alpha": 0.5,
        "gamma": 1,
        "r3": 1,
        "mu3": 0.1,
        "b": 1,
        "c": 2,
    }
    | {"beta1": 0, "beta2": 0, "beta3": 0, "eta2": 0, "eta3": 0},
    ceilings={"x1": _most_dependent_plants, "x2": _most_dependent_plants, "x3": _most_insects},
    initial={"x1": 1, "x2": 1, "x3": 1},
)
def deceptive_pollinator(state: jax.Array, p: Parameters) -> Rates:
    """Rewarding x1 and deceiving x2 plants that depend wholly on the insect x3 (after Vázquez).

        x1' = -mu x1 S + a (1 - sigma) x3 S/D          S = x1 + x2
        x2' = -mu x2 S + a sigma x3 S/D                D = 1 + alpha x1 + gamma x3 + L
        x3' = x3 (r3 - mu3 x3) + (b x1 - c x2) x3/D
        L = (beta1 x2 + beta2 x2^2 + beta3 x2^3)/(1 + eta2 x2^2 + eta3 x2^3)

    Four learning terms L are in use: 0, the default; 0.1 x2 (beta1 = 0.1); 2 x2^2/(3 + 5 x2^2)
    (beta2 = 2/3, eta2 = 5/3); and 2 x2^3/(1 + 3 x2^3) (beta3 = 2, eta3 = 3).

    mu, mu3: competition among plants, and among insects
    a: the plants' gain from pollination
    sigma: share of deceivers among the offspring
    alpha: handling time
    gamma: interference among insects
    r3: growth rate of the insect
    b: the insects' gain from a reward
    c: the insects' cost of being deceived
    beta1, beta2, beta3: strength of learning
    eta2, eta3: saturation of learning
    """
    rewarding, deceiving, insects = state
    plants = rewarding + deceiving
    learning = (p.beta1 * deceiving + p.beta2 * deceiving**2 + p.beta3 * deceiving**3) / (
        1 + p.eta2 * deceiving**2 + p.eta3 * deceiving**3
    )
    visits = insects / (1 + p.alpha * rewarding + p.gamma * insects + learning)
    return (
        (p.a * (1 - p.sigma) * visits - p.mu * rewarding) * plants,
        (p.a * p.sigma * visits - p.mu * deceiving) * plants,
        insects * (p.r3 - p.mu3 * insects) + (p.b * rewarding - p.c * deceiving) * visits,
    )
