"""What only old checkpoint formats need. Nothing imports it: `checkpoints/formats.py` names its parts."""
