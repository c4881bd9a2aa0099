"""Updates all the while, of which every third brings an image that crashes."""

import itertools
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from unittest import mock

from fluxgauge.errors import BrokerError
from fluxgauge.nodes import update
from support.supervised import changed_image

_CRASH = "fluxgauge_node/sampler.py", "self.count += 1", "self.count += 1 // 0"


@contextmanager
def updating(rig):
    """Gives how often each outcome came. It goes on until one was kept and one went back."""
    outcomes, over, failures, turn = Counter(), threading.Event(), [], [0]
    usual = update.stored_settings

    def image_of(site, node):
        renamed = "fluxgauge_node/__init__.py", 'VERSION = "', f'VERSION = "{turn[0]} '
        return changed_image(
            site.hardware.board, *(_CRASH if turn[0] % 3 == 1 else renamed), debug=True
        )

    def stored_settings(site, node, image):
        """With the node's cable, and its short deadline."""
        return usual(site, node, image) | rig.nodes[node].board.node.settings | {"version": 2}

    def work():
        try:
            for node in itertools.cycle(rig.nodes):
                turn[0] += 1
                if over.wait(0.5) and outcomes["updated"] and outcomes["rolled_back"]:
                    return
                with suppress(BrokerError):
                    outcomes[update.update(rig.site, node, wait=10, trial_s=10)[0].state] += 1
        except Exception as error:
            failures.append(error)

    with mock.patch.multiple(update, image_of=image_of, stored_settings=stored_settings):
        (thread := threading.Thread(target=work, daemon=True)).start()
        try:
            yield outcomes
        finally:
            over.set()
            thread.join()
    assert not failures
