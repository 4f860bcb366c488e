"""From a file of states to a file of actions, with a mark on what training never saw."""
