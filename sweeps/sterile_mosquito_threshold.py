"""What release rate of sterile mosquitoes eliminates the wild ones, and how does it move with mortality?

The threshold is the fold in b at which the last equilibrium with wild mosquitoes ends. At the
defaults it is b = 1/9. Here it and its gradient are mapped over crowding xi1 and mortality mu1.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxdyn as jd


def threshold(p):
    # The guess holds at the defaults, and the fold is followed from there.
    return jd.diff.fold(jd.models.sterile_mosquito, p, free="b", guess={"w": 1, "g": 1}, guess_at={})


def study(points=61):
    xi1, mu1 = np.meshgrid(np.linspace(0.11, 0.17, points), np.linspace(0.021, 0.07, points))
    b, gradient = jax.vmap(jax.vmap(jax.value_and_grad(threshold)))({"xi1": xi1, "mu1": mu1})
    return xi1, mu1, b, gradient


def draw(xi1, mu1, b, gradient):
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.7), sharey=True, layout="constrained")
    layers = {"threshold b*": b, "∂b* / ∂ξ₁": gradient["xi1"], "∂b* / ∂μ₁": gradient["mu1"]}
    for ax, (name, values) in zip(panels, layers.items(), strict=True):
        reach = 1.4 * float(np.abs(values).max())
        colours = {"cmap": "YlGn"} if values is b else {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        figure.colorbar(ax.pcolormesh(xi1, mu1, values, **colours), location="bottom", label=name)
        ax.clabel(ax.contour(xi1, mu1, values, 6, colors="black", linewidths=0.6, linestyles="-"), fontsize=8)
        ax.plot(7 / 45, 1 / 45, "o", color="white", markeredgecolor="black")
        ax.set_xlabel("ξ₁")
    panels[0].set_ylabel("μ₁")
    figure.suptitle(
        "sterile_mosquito: the release rate that eliminates (dot: defaults, b* = 1/9)", fontsize=10
    )
    return figure


if __name__ == "__main__":
    jd.plot.save(draw(*study()), "results/sterile_mosquito_threshold.png")
