"""Group defence just short of its subcritical Hopf point: two nested cycles.

The unstable cycle parts the states that settle on coexistence from those that keep oscillating.
"""

import jaxdyn as jd

ds = jd.portrait(jd.models.group_defence, {"K": 1.858, "s": 0.34}, trajectories=0)
jd.plot.save(jd.plot.portrait(ds), "results/group_defence_portrait.png")
