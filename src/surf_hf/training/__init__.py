"""One Accelerate loop, for pretraining and fine-tuning alike."""
