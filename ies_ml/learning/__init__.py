"""What every learned model shares: stacked networks, fitting, calibration, metrics and checkpoints."""
