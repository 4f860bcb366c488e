"""pgtrain on a user's plain simulator, under `algo=auto` with no settings."""

from entrant import Candidate
from pgtrain_entry import train

if __name__ == "__main__":
    race = Candidate()
    train(race, race.settings)
