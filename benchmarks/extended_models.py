"""The models of examples/named, with what benchmarks need: a set S* for truncated traces, and a rule."""

import battery
import dispatch
import joint
import network
import repair
import skus


class Skus(skus.Skus):
    def truncates(self, state):
        """What is due is close to the mean demand."""
        return abs(state["due"].sum() - self.mean.sum()) < 2


class Joint(joint.Joint):
    def truncates(self, state):
        """The stock would last about two periods."""
        return abs(state["stock"].sum() - 2 * self.mean.sum()) < 5


class Network(network.Network):
    def truncates(self, state):
        """What is due is close to the mean demand."""
        return abs(state["due"] - self.mean.sum()) < 2


class Dispatch(dispatch.Dispatch):
    def truncates(self, state):
        """There is a job for each server that the load keeps busy."""
        return state["queue"].sum() == round(0.9 * self.n)

    def baselines(self):
        return {"shortest queue": lambda seen: {"server": seen["speed"] / 10 - seen["queue"]}}


class Repair(repair.Repair):
    def truncates(self, state):
        """The mean wear is one."""
        return state["wear"].sum() == len(state["wear"])


class Battery(battery.Battery):
    def truncates(self, state):
        """It is about half full, at the middle price."""
        return state["price"] == 3 and abs(state["level"] - 5) < 1
