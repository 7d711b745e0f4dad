"""Keeps traced kernels in JAX's persistent cache folder, where one is set.

That cache finds compiled code by the lowered program, so each process would still spend seconds on
tracing. These entries are found by a kernel's name and signature.
"""

import contextlib
import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax


def retraced(function: Callable[..., Any], arguments: tuple[Any, ...], signature: Any) -> Callable[..., Any]:
    """A stand-in for the partial `function` on such `arguments`, read from the cache or added to it."""
    path = _path(function, signature)
    if path is None:
        return function
    try:
        code, results = _read(path) or _written(path, _traced(function, arguments))
        call = jax.export.deserialize(code).call
    except Exception:
        # JAX does not export every operation. A real fault shows again when the function is traced.
        return function

    def stand_in(*given: Any) -> Any:
        return results.unflatten(call(*jax.tree.leaves(given)))

    return stand_in


def _path(function: Any, signature: Any) -> Path | None:
    """None if there is no cache, or if its text would not tell this kernel from another."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in str(folder) or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    name = f"{getattr(function.func, '__module__', '')}.{getattr(function.func, '__qualname__', '<')}"
    described = repr(signature)
    if not name.startswith("jaxdyn.") or "<" in name or " at 0x" in described or "<function" in described:
        return None
    return Path(folder) / "traces" / hashlib.sha256(f"{name} {described} {_software()}".encode()).hexdigest()


def _traced(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[bytearray, Any]:
    leaves, structure = jax.tree.flatten(arguments)
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        results, result_structure = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        structures.append(result_structure)
        return results

    return jax.export.export(jax.jit(flat))(*leaves).serialize(), structures[0]


def _read(path: Path) -> Any:
    """None if the entry is missing or damaged."""
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return pickle.loads(stored[32:])
    return None


def _written(path: Path, entry: Any) -> Any:
    content = pickle.dumps(entry)
    temporary = path.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(hashlib.sha256(content).digest() + content)
        temporary.replace(path)
    return entry


@functools.cache
def _software() -> str:
    """Changes with the versions in use and with any edit to the package."""
    sources = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        sources.update(source.read_bytes())
    return " ".join([*map(version, ("jax", "jaxlib", "diffrax", "optax")), sources.hexdigest()])
