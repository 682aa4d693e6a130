"""Numbers for the buses and areas of formats that name them."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import Indices


def unify_names(names: Iterable[str]) -> list[str]:
    """Names that differ only in letter case or in their spaces, each as the first of them is written."""
    first: dict[str, str] = {}
    spaced = (" ".join("".join(c for c in name if unicodedata.category(c) != "Cf").split()) for name in names)
    return [first.setdefault(unicodedata.normalize("NFKC", name).casefold(), name) for name in spaced]


def bus_numbers(names: Iterable[object], otherwise: ArrayLike) -> Indices:
    """The names, if they are all different whole numbers, as a converted case keeps them."""
    numbers = _whole_numbers(names)
    usable = numbers is not None and len(np.unique(numbers)) == len(numbers)
    return np.asarray(numbers if usable else otherwise, dtype=np.int64)


def number_labels(labels: Any) -> tuple[Indices, dict[int, str]]:
    """The area of each bus in a pandas Series of labels, and the areas' names if the labels are not numbers.

    Names are numbered from 1 in sorted order. A bus with no label is in area 0, or in area 1 if none has one.
    """
    given = (labels.notna() & labels.ne("")).to_numpy(dtype=bool)
    areas, names = np.full(len(given), 0 if given.any() else 1, dtype=np.int64), {}
    numbers = _whole_numbers(labels[given])
    if numbers is None:
        unique, position = np.unique(unify_names(map(str, labels[given])), return_inverse=True)
        numbers, names = position + 1, dict(enumerate(unique.tolist(), 1))
    areas[given] = numbers
    return areas, names


def _whole_numbers(labels: Iterable[object]) -> Indices | None:
    texts = [str(label).strip().removesuffix(".0") for label in labels]
    return np.array(texts, dtype=np.int64) if all(t.isdecimal() and len(t) < 16 for t in texts) else None
