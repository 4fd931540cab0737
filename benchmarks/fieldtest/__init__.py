"""Asks a checkpoint what users ask of their logs, beside the tools that they would otherwise use."""
