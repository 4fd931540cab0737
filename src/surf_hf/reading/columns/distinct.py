"""Numbers the distinct cells of a text column. After parsing, this is most of the time that a large file takes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from surf_hf.reading.cells import bytes_of

_WORD_BYTES = 8
_PIECE = 2**16
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it scatters similar words
_MASKS = np.array([2 ** (8 * length) - 1 for length in range(_WORD_BYTES + 1)], np.uint64)


def distinct_text(text: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """A code for each cell, and the distinct cells in order of first appearance. A missing cell is ""."""
    text = text.fill_null("").cast(pa.large_string())
    chunks = [chunk for chunk in (text.chunks if isinstance(text, pa.ChunkedArray) else [text]) if len(chunk)]
    if not chunks:
        return np.zeros(0, np.int32), pa.array([], pa.large_string())
    if len(chunks) == 1:  # in pieces that stay in the cache
        chunks = [chunks[0][start : start + _PIECE] for start in range(0, len(text), _PIECE)]
    if (found := _distinct_words(chunks, len(text))) is None:
        return _encode(chunks)
    codes, words = found
    return codes, pa.array(words.view(f"S{_WORD_BYTES}"), pa.binary()).cast(pa.large_string())


def _encode(chunks: list[Any]) -> tuple[np.ndarray, pa.Array]:
    encoded = pa.chunked_array(chunks).dictionary_encode()  # whose chunks share one dictionary
    return np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks]), encoded.chunks[0].dictionary


def _distinct_words(chunks: list[pa.Array], size: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Most labels show up early. They go into a small table, and only cells that miss it are hashed in full."""
    early = [_as_words(chunk) for chunk in chunks[: 1 + len(chunks) // 20]]
    if any(words is None for words in early):
        return None
    early_codes, distinct = _encode(early)
    known = distinct.to_numpy()
    bits = len(known).bit_length() + 3
    table = np.zeros(2**bits, np.min_scalar_type(len(known)))
    table[_slots(known, bits)] = np.arange(len(known))

    codes, start = np.empty(size, np.int32), len(early_codes)
    codes[:start] = early_codes
    missed_rows, missed_words = [np.zeros(0, np.int64)], [known]
    for chunk in chunks[len(early) :]:
        if (words := _as_words(chunk)) is None:
            return None
        codes[start : start + len(words)] = guesses = table.take(_slots(words, bits), mode="clip")
        missed = np.flatnonzero(known.take(guesses, mode="clip") != words)
        missed_rows.append(start + missed)
        missed_words.append(words[missed])
        start += len(words)
    late_codes, distinct = _encode(missed_words)
    codes[np.concatenate(missed_rows)] = late_codes[len(known) :]
    return codes, distinct.to_numpy()


def _slots(words: np.ndarray, bits: int) -> np.ndarray:
    return (words * _GOLDEN_RATIO >> np.uint64(64 - bits)).view(np.int64)


def _as_words(text: pa.Array) -> np.ndarray | None:
    """Each cell's bytes as one integer, if they fit. Integers are hashed far faster than text."""
    offsets, content = bytes_of(text)
    lengths = np.diff(offsets)
    if lengths.max() > _WORD_BYTES:
        return None
    own = content[offsets[0] : offsets[-1]]
    if own.min(initial=1) == 0:  # a NUL would pass for the end of its cell
        return None
    padded = np.concatenate([own, np.zeros(_WORD_BYTES, np.uint8)])
    words = np.ndarray(len(own) + 1, "<u8", padded, strides=(1,))[
        offsets[:-1] - offsets[0] if offsets[0] else offsets[:-1]
    ]
    words &= _MASKS.take(lengths, mode="clip")
    return words
