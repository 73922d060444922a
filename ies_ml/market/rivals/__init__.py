"""The equivalent competitor: all rivals as one supply curve, estimated and forecast."""
