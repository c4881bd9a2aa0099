"""The live page that `fluxgauge serve` serves."""

USUAL_ADDRESS = "127.0.0.1:8780"
