"""Redraws the manual's pictures from examples/orders.csv. Run it from the root of the repository."""

from surf_hf.cli import main

for picture, command, *flags in [
    ("forecast", "forecast", "--ids", "Juniper Market", "--now", "2025-08-25", "--horizon", "30d"),
    ("intensity", "anomalies"),
    ("calibration", "backtest"),
]:
    main([command, "examples/orders.csv", *flags, "--quiet", "--plot", f"docs/images/{picture}.png"])
