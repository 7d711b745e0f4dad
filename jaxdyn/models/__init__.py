"""The built-in models: twelve systems from population biology.

Every state is bounded below by 0. The upper bounds are derived from the parameters, taken to be
non-negative, and hold every equilibrium and attractor.
"""

from jaxdyn.models._leafhoppers import leafhopper, leafhopper_planar
from jaxdyn.models._mosquitoes import sterile_mosquito
from jaxdyn.models._pollinators import deceptive_pollinator, pollinator, pollinator_reduced
from jaxdyn.models._predators import crowley_martin, food_chain, group_defence, rosenzweig_macarthur
from jaxdyn.models._two_habitats import two_habitat, two_habitat_general

__all__ = [  # noqa: RUF022
    "leafhopper",
    "leafhopper_planar",
    "sterile_mosquito",
    "crowley_martin",
    "rosenzweig_macarthur",
    "group_defence",
    "food_chain",
    "two_habitat",
    "two_habitat_general",
    "pollinator",
    "pollinator_reduced",
    "deceptive_pollinator",
]
