"""What `trace` tells of a capture: its figures, advice and plot."""
