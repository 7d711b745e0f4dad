"""Turns a field into a built-in population model."""

import inspect
import math
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxdyn.model import Bound, Model, Parameters

Rates = tuple[jax.Array, ...]

# Keeps an equilibrium at a carrying capacity off the bound, so that "interior" means coexistence.
_HEADROOM = 1.1
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def population_model(
    *,
    parameters: Mapping[str, float],
    ceilings: Mapping[str, Callable[[Parameters], Any]],
    initial: Mapping[str, float],
) -> Callable[[Callable[..., Rates]], Model]:
    """`ceilings` gives the largest size that each population can keep up."""

    def build(field: Callable[..., Rates]) -> Model:
        model = Model(
            field,
            {name: (0, _upper_bound(ceiling)) for name, ceiling in ceilings.items()},
            parameters,
            symbols={name: _symbol(name) for name in (*ceilings, *parameters)},
            initial=initial,
            description=inspect.getdoc(field),
        )
        model.source = model.name
        # The model takes over the function's name, so pickle could not find the function by it.
        field.__qualname__ += ".field"
        return model

    return build


def _upper_bound(ceiling: Callable[[Parameters], Any]) -> Bound:
    def bound(p: Parameters) -> jax.Array:
        value = ceiling(p)
        # The derivation fails where a rate is 0 or negative.
        return jnp.where(value > 0, _HEADROOM * value, math.inf)

    return bound


def _symbol(name: str) -> str:
    """κ₁ for kappa1."""
    stem = name.rstrip("0123456789")
    letter = unicodedata.lookup(f"GREEK SMALL LETTER {stem}") if len(stem) > 1 else stem
    return letter + name[len(stem) :].translate(_SUBSCRIPTS)
