"""What sets the boards' own ports apart from the interpreter on a computer."""

import asyncio
import socket
import struct

from bench import settings

import fluxgauge_boot
from fluxgauge_simboard import machine, network, ports


async def test_ntp_works_where_getaddrinfo_gives_only_streams():
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    for port in range(42000, 43000):
        try:
            server.bind(socket.getaddrinfo("127.0.0.1", port)[0][-1])
            break
        except OSError:
            pass
    server.setblocking(False)
    ports.install("pico_w")
    from fluxgauge_node.net import ntp

    asking = asyncio.create_task(ntp.ask("127.0.0.1", port))
    await asyncio.sleep_ms(0)
    question, sender = server.recvfrom(48)
    seconds = struct.pack("!II", 1900000000 + 2208988800, 0)
    server.sendto(b"\x24\x02" + bytes(22) + question[40:] + bytes(8) + seconds, sender)
    assert abs(await asking - 1900000000000) < 1000


async def test_an_esp32_joins_though_its_radio_was_still_trying():
    ports.install("esp32")
    from fluxgauge_node import radio

    radio.power_on(None)
    from fluxgauge_node.net.wifi import Wifi

    network.port["trying"] = True
    assert await Wifi(settings(board="esp32")).join()


def test_an_esp32s_radio_has_no_memory_once_the_firmware_is_loaded():
    """Which is why `main.py` starts it first. Every simulated ESP32 relies on that."""
    ports.install("esp32")
    from fluxgauge_node import radio

    held = bytes(57 * 1024)
    try:
        radio.power_on(None)
    except OSError as error:
        assert "Out of Memory" in str(error) and held
    else:
        raise AssertionError


async def test_a_picos_stuck_radio_is_really_restarted():
    ports.install("pico_w")
    from fluxgauge_node.net import wifi

    wifi.POLL_MS, network.port["stuck"] = 1, True
    radio = wifi.Wifi(settings())
    radio.task = asyncio.create_task(radio.run(lambda: True))
    while not radio.rssi():
        assert network.access_point["joins"] < 3
        await asyncio.sleep_ms(1)


async def test_a_heap_in_which_tls_finds_no_room_ends_in_a_reset():
    from fluxgauge_node.board import Board
    from fluxgauge_node.net import link

    link.FIRST_PAUSE_MS = link.LAST_PAUSE_MS = 1
    board, tries = Board(settings()), []

    async def connect(*_):
        tries.append(1)
        if len(tries) > 100:
            raise SystemExit(1)
        raise OSError(111 if len(tries) == 5 else 12)  # a Pico has a few, and recovers

    board.connect = connect
    try:
        await link.Link(board, None, 1, dict).run()
    except OSError as error:
        assert (error.errno, len(tries)) == (12, 25)


async def test_only_an_esp32_is_told_to_send_at_once():
    from fluxgauge_node import board

    class Sockets:
        SOCK_STREAM, options = 1, []

        def getaddrinfo(self, *_):
            return [(2, 1, 0, "", None)]

        def socket(self, *_):
            return self

        def setsockopt(self, *given):
            self.options.append(given)

        setblocking = connect = socket

    board.socket = Sockets()
    await board.Board(settings(board="pico_w")).connect("127.0.0.1", 1)
    assert Sockets.options == []
    await board.Board(settings(board="esp32")).connect("127.0.0.1", 1)
    assert Sockets.options == [(6, 1, 1)]


def test_a_restart_that_was_asked_for_is_no_hang():
    from fluxgauge_node.board import Board

    try:
        fluxgauge_boot.restart()
    except SystemExit:
        machine.board["reset_cause"] = machine.WDT_RESET
    assert [Board(settings()).reset_cause() for _ in range(2)] == ["reset", "watchdog"]


def test_any_write_to_the_converter_starts_a_conversion():
    from fluxgauge_simboard.ads1220 import Ads1220

    now = [0]
    chip = Ads1220(lambda: now[0], lambda _: 1.65)
    chip.exchange(b"\x40\x00", bytearray(2))
    now[0] = 60
    assert chip.ready_line() == 0
