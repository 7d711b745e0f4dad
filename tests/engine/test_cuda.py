"""Lowers for CUDA, without a GPU, every kernel that the grid analyses call."""

import functools
import re
import sys
from unittest import mock

import jax
import numpy as np
import pytest

import jaxdyn as jd
from jaxdyn.engine.kernel import Kernel
from jaxdyn.schema import ANALYSES

MODEL = jd.models.rosenzweig_macarthur
# Across the Hopf point, so that every analysis has work.
GRID = {"K": [2.2, 2.9, 3.6]}


def custom_calls(function, *arguments):
    """Host callbacks, LAPACK and cuSOLVER all appear as custom calls."""
    with jax.enable_x64(True):
        try:
            text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
        except ValueError as error:
            # Only a callback needs the backend itself in order to be lowered.
            if "different from the lowering platform" not in str(error):
                raise
            return {"callback"}
    return set(re.findall(r"stablehlo\.custom_call @\"?([\w.$]+)", text))


@pytest.fixture(scope="module")
def calls():
    """The first call of each kernel with each set of static arguments."""
    first_calls, on_device = {}, Kernel.on_device

    def recorded(kernel, *arguments, **static):
        if (key := (kernel, *static.items())) not in first_calls:
            with jax.enable_x64(True):
                first_calls[key] = jax.eval_shape(lambda *same: same, *arguments), static
        return on_device(kernel, *arguments, **static)

    with mock.patch.object(Kernel, "on_device", recorded):
        jd.sweep(MODEL, GRID, analyses=ANALYSES, options={"equilibria": {"certify": True}})
        jd.simulate(MODEL, GRID, times=[0, 1])
        with mock.patch("jaxdyn.analyses.bifurcations.space.taylor.is_supported", return_value=False):
            jd.bifurcations(MODEL, GRID)
    return [(kernel, *call) for (kernel, *_), call in first_calls.items()]


def test_the_check_sees_callbacks_and_lapack():
    def calls_back(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    assert any("callback" in name for name in custom_calls(calls_back, np.ones(2)))
    assert custom_calls(jax.numpy.linalg.eigvals, np.ones((2, 3, 3)))


def test_every_kernel_of_the_analyses_is_called(calls):
    packages = tuple(f"jaxdyn.analyses.{name}" for name in (*ANALYSES, "certification", "simulate"))
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(packages)]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
    assert [kernel.function for kernel in kernels - {kernel for kernel, *_ in calls}] == []


def test_no_kernel_holds_a_host_callback_or_a_lapack_call(calls):
    # Traces are cached whatever the platform, so neither form may meet the other's.
    jax.clear_caches()
    try:
        with mock.patch("jaxdyn.numerics.lanes._targets_cpu", return_value=False) as asked:
            found = [
                (kernel.function, custom_calls(functools.partial(kernel.function, **static), *shapes))
                for kernel, shapes, static in calls
            ]
    finally:
        jax.clear_caches()
    assert asked.called
    assert [(function, names) for function, names in found if names] == []
