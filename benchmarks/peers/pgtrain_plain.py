"""pgtrain on a user's plain simulator, under `algo=auto` with no settings."""

import numpy as np
from entrant import Candidate
from pgtrain_entry import train


def with_class_numbered(observations):
    """The judge's admission marks the arriving class in three entries, and the plain one numbers it."""
    calls, arriving = observations[:, :3], observations[:, 3:]
    return np.column_stack([calls, np.where(arriving.any(axis=1), arriving.argmax(axis=1), 3)])


if __name__ == "__main__":
    race = Candidate()
    train(race, race.settings, with_class_numbered if race.model == "admission" else np.asarray)
