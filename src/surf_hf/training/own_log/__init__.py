"""Fine-tunes the horizon and count networks on the earlier part of one log, and judges them on the later part."""
