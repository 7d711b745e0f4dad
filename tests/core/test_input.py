import math

import jax.numpy as jnp
import numpy as np
import pytest

import jaxdyn as jd
from jaxdyn.grid import Grid


def decay(state, p):
    return -p.rate * state


STATES, PARAMETERS = {"x": (0, 1)}, {"rate": 1.0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, STATES, PARAMETERS), "must be a function"),
        ((decay, ["x"], PARAMETERS), "map each name to its bounds"),
        ((decay, {"x": (1, 0)}, PARAMETERS), "reversed"),
        ((decay, {"x": (1, 1)}, PARAMETERS), "no room"),
        ((decay, {"x": (0, math.nan)}, PARAMETERS), "must be numbers"),
        ((decay, {"x": 3}, PARAMETERS), "a pair"),
        ((decay, STATES, {"rate": math.inf}), "finite number"),
        ((decay, STATES, {"rate": [1, 2]}), "finite number"),
        ((decay, STATES, {"x": 1}), "both a state and a parameter"),
    ],
)
def test_a_bad_model_is_refused(arguments, message):
    with pytest.raises(jd.InputError, match=message):
        jd.Model(*arguments)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda x, p: -p.rat * x, "Did you mean 'rate'"),
        (lambda x, p: math.exp(x[0]), "jax.numpy"),
        (lambda x, p: x if x[0] > 0 else -x, "jnp.where"),
        (lambda x, p: (x[0], x[0]), r"shape \(2,\)"),
        (lambda x, p: None, "NoneType"),
        (lambda x, p: x * 1j, "complex"),
        (lambda x, p, t: jnp.sin(t) - x, "depends on time"),
        (lambda t, x, p: -x, r"field\(state, p, t\)"),
    ],
)
def test_a_bad_field_is_refused(field, message):
    with pytest.raises(jd.InputError, match=message):
        jd.equilibria(jd.Model(field, STATES, PARAMETERS))


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"Rate": 1}, "Did you mean 'rate'"),
        ({"rate": []}, "empty"),
        ({"rate": [1, math.nan]}, "NaN"),
        ({"rate": [[1, 2], [3, 4]]}, "flat list"),
        ({"rate": "fast"}, "finite number"),
        ({"n_stable": [1, 2]}, "Rename it"),
        ([1, 2], "map names to values"),
    ],
)
def test_a_bad_grid_is_refused(grid, message):
    with pytest.raises(jd.InputError, match=message):
        jd.equilibria(jd.Model(decay, STATES, PARAMETERS | {"n_stable": 1}), grid)


@pytest.mark.parametrize("seed", range(20))
def test_blocks_cover_every_cell_once(seed):
    random = np.random.default_rng(seed)
    axes = {f"p{axis}": random.random(random.integers(1, 40)) for axis in range(seed % 4)}
    grid, cells = Grid.of(dict.fromkeys([*axes, "fixed"], 0.5), axes), int(random.integers(1, 500))
    covered = np.zeros(grid.shape)
    for block in grid.blocks(grid.block_shape(cells)):
        assert block.size <= cells
        covered[block.slices] += 1
    assert (covered == 1).all()
