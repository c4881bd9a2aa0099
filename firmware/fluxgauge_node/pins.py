"""The GPIO numbers of each board. `docs/hardware.md` has the wiring."""

_PICO = {
    "bus": 0,
    "sck": 18,
    "mosi": 19,
    "miso": 16,
    "adc": 17,
    "adc_ready": 20,
    "t_water_in": 13,
    "t_water_out": 14,
    "t_air": 15,
    "adc2": 21,
    "adc2_ready": 22,
    "pulse": 12,
}
# None of these is a strapping pin, or is taken by flash or PSRAM.
_ESP32 = {
    "bus": 2,
    "sck": 18,
    "mosi": 23,
    "miso": 19,
    "adc": 21,
    "adc_ready": 22,
    "t_water_in": 25,
    "t_water_out": 26,
    "t_air": 27,
    "adc2": 32,
    "adc2_ready": 33,
    "pulse": 4,
}
PINS = {"esp32": _ESP32, "pico_w": _PICO, "pico2_w": _PICO}
