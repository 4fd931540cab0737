"""Numbers the distinct cells of a text column. After parsing, this is most of the time that a large file takes."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from surf_hf.reading.cells import bytes_of

_WORD_BYTES = 8
_MASKS = np.array([2 ** (8 * length) - 1 for length in range(_WORD_BYTES + 1)], np.uint64)


def distinct_text(text: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """A code for each cell, and the distinct cells in order of first appearance. A missing cell is ""."""
    text = text.fill_null("").cast(pa.large_string())
    chunks = [chunk for chunk in (text.chunks if isinstance(text, pa.ChunkedArray) else [text]) if len(chunk)]
    if not chunks:
        return np.zeros(0, np.int32), pa.array([], pa.large_string())
    words = []
    for chunk in chunks:
        if (packed := _as_words(chunk)) is None:
            return _encode(chunks)
        words.append(packed)
    codes, distinct = _encode(words)
    return codes, pa.array(distinct.to_numpy().view(f"S{_WORD_BYTES}"), pa.binary()).cast(pa.large_string())


def _encode(chunks: list[pa.Array] | list[np.ndarray]) -> tuple[np.ndarray, pa.Array]:
    encoded = pa.chunked_array(chunks).dictionary_encode()  # whose chunks share one dictionary
    return np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks]), encoded.chunks[0].dictionary


def _as_words(text: pa.Array) -> np.ndarray | None:
    """Each cell's bytes as one integer, if they fit. Integers are hashed three times as fast as text."""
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
