"""The SPI bus that all the chips share."""

from machine import SPI, Pin

_SELECTS = ("adc", "adc2", "t_water_in", "t_water_out", "t_air")
_CLOCK_HZ = 1000000  # both chips allow 5 MHz, but loose wires do not


class Bus:
    def __init__(self, pins: dict[str, int]) -> None:
        self.pins = pins
        # Every select goes high first, so that no chip hears what is meant for another.
        self._selects = {name: Pin(pins[name], Pin.OUT, value=1) for name in _SELECTS}
        self._spi = SPI(
            pins["bus"],
            baudrate=_CLOCK_HZ,
            polarity=0,
            phase=1,  # mode 1 suits both chips
            sck=Pin(pins["sck"]),
            mosi=Pin(pins["mosi"]),
            miso=Pin(pins["miso"]),
        )

    def exchange(self, chip: str, sent: bytes | bytearray, received: bytearray) -> None:
        select = self._selects[chip]
        select.value(0)
        try:
            self._spi.write_readinto(sent, received)
        finally:
            select.value(1)

    def input(self, name: str) -> Pin:
        return Pin(self.pins[name], Pin.IN, Pin.PULL_UP)
