"""From files and frames to one checked record of channels, labels and times."""
