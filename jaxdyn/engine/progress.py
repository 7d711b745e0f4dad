"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} cells, {elapsed} so far, {remaining} left"


@contextmanager
def progress_bar(label: str, total: int, done: int, shown: bool | None) -> Iterator[Callable[[int], object]]:
    """Yields the function that counts finished cells. By default only a person is shown the bar."""
    if shown is None:
        shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not shown or done == total:
        yield lambda cells: None
        return
    from tqdm import tqdm

    # Blocks end in bursts, so the time left comes from the mean rate.
    with tqdm(
        desc=label, total=total, initial=done, unit_scale=total >= 1000, bar_format=_FORMAT, smoothing=0
    ) as bar:
        yield bar.update
