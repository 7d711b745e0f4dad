"""What every benchmark shares: its flag, its clock and its tables."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def is_quick() -> bool:
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes: checks the script, measures nothing"
    )
    return parser.parse_known_args()[0].quick


def timed(call: Callable[[], Any], repeats: int = 3, warm: bool = True) -> tuple[float, Any]:
    """The best wall time in seconds, and the result. `warm` first makes a call that is not timed."""
    result = call() if warm else None
    best = float("inf")
    for _ in range(repeats):
        del result  # or two results would be in memory at once
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
    return best, result


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, with floats to three digits."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(_cell(value) for value in row) + " |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)
