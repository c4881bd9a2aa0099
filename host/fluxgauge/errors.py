"""The errors that fluxgauge raises on purpose. Each message names the cause and the remedy."""


class FluxgaugeError(Exception):
    """Anything that the user, and not the program, has to put right."""


class InputError(FluxgaugeError, ValueError):
    """A file, option or data set cannot be used as it is."""


class BrokerError(FluxgaugeError):
    """The MQTT broker cannot be started or reached."""


class StoreError(FluxgaugeError):
    """The database cannot be read or written."""


class BoardError(FluxgaugeError):
    """A board on a USB port cannot be reached, or is not fit for the firmware."""
