"""Opens the files that a node of an earlier version left in the present folder."""

from storage import Booted

from fluxgauge_node.settings import Settings


def opened():
    node = Booted()
    return {
        "boot": node.state.boot,
        "lost": node.state.lost,
        "rev": node.slots.running.rev,
        "seqs": node.drain(),
    }


def settings_of(given):
    loaded = Settings(given)
    return [loaded.node, loaded.image, loaded.update, len(loaded.keys)]
