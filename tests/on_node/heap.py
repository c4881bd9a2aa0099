"""What the firmware holds of the heap, from the loader on. No chip is wired, and none answers."""

import gc


def _used():
    gc.collect()
    return gc.mem_alloc()


def in_use():
    gc.threshold(4096)
    found, empty = {}, _used()

    def start():
        import asyncio

        from fluxgauge_node import all as bundle
        from fluxgauge_node import main

        found["imported"] = _used() - empty

        class Node(bundle.Node):
            async def run(self):
                self.task = asyncio.create_task(super().run())
                while not (self.status()["rev"] and self.made and not self.journal.waiting()):
                    await asyncio.sleep_ms(100)
                assert self.status()["update_state"] == "receiving"
                found["updating"] = _used() - empty
                raise KeyboardInterrupt

        main.start(bundle.Board, Node)

    __import__("fluxgauge_boot").run(start)
    return found
