"""Opens the files that a node of an earlier version left in the present folder."""

from storage import Booted


def opened():
    node = Booted()
    return {
        "boot": node.state.boot,
        "lost": node.state.lost,
        "rev": node.slots.running.rev,
        "seqs": node.drain(),
    }
