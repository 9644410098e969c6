"""Turns a corpus into the sparse matrix of counts that the extension takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._arrays import Indices, indices
from ._errors import InputError
from ._matrices import entries

# Where each document's entries start, and each entry's word and count.
Counts = tuple[Indices, Indices, Indices]


def word_counts(corpus: Any, vocabulary: Sequence[str] | None) -> tuple[Counts, list[str]]:
    """Also returns the word of each column."""
    if isinstance(corpus, list | tuple) and _has_words(corpus):
        if vocabulary is not None:
            raise InputError("a corpus of words has its own vocabulary")
        return _counts_of_words(corpus)

    (documents, width), rows, columns, counts = entries("corpus", corpus)
    is_count = (counts == np.floor(counts)) & (counts > 0) & (counts < 2**31)
    if not is_count.all():
        bad = np.argmin(is_count)
        raise InputError(f"corpus[{rows[bad]}, {columns[bad]}] is {counts[bad]}, which is no count")
    names = getattr(corpus, "columns", range(width)) if vocabulary is None else vocabulary
    if len(names) != width:
        raise InputError(f"vocabulary has {len(names)} words, and the corpus {width} columns")
    starts = np.searchsorted(rows, np.arange(documents + 1))
    return (indices(starts), indices(columns), indices(counts)), [str(name) for name in names]


def _has_words(documents: Sequence[Any]) -> bool:
    for document in documents:
        if isinstance(document, str):
            raise TypeError("a document must be a list of words, and not a string: split it")
        if hasattr(document, "__len__") and len(document):
            return isinstance(next(iter(document)), str)
    return False


def _counts_of_words(documents: Sequence[Any]) -> tuple[Counts, list[str]]:
    numbers: dict[str, int] = {}
    starts, words = [0], []
    for document in documents:
        if isinstance(document, str) or not all(isinstance(word, str) for word in document):
            raise TypeError(f"document {len(starts) - 1} must be a list of words")
        words += [numbers.setdefault(word, len(numbers)) for word in document]
        starts.append(len(words))
    return (indices(starts), indices(words), np.ones(len(words), np.uint32)), list(numbers)
