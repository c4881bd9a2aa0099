"""What a node keeps on flash: its journal and its state."""
