"""Goes in the board's root folder, and runs after `boot.py`. No update replaces it."""

import fluxgauge_boot


def start() -> None:
    try:
        from fluxgauge_node import radio
    except ImportError:  # an install over release 0.1.0 was cut short
        pass
    else:
        radio.start_early()
    from fluxgauge_node import main

    main.start()


fluxgauge_boot.run(start)
