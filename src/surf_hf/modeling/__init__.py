"""The configuration and the network: tensors in, distributions out."""
