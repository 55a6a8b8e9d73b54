"""A progress bar for terminals and notebooks."""

import warnings
from typing import Any


def progress_bar(title: str, unit: str, done: int, total: int, shown: bool) -> Any:
    with warnings.catch_warnings():
        # Without widgets a notebook gets the text bar, which needs no announcement.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm
    return tqdm(desc=title, unit=unit, initial=done, total=total, disable=not shown)
