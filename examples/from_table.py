"""Read a model from a spreadsheet's CSV, and find its best policy."""

from pathlib import Path

from pgtrain.models.table import Table

import pgtrain
from pgtrain.estimators import Exact
from pgtrain.tables import TableModel

env = TableModel(Path(__file__).with_name("roof.csv"))
result = pgtrain.train(env, Table(env.spaces), Exact())
print("cost", -result.summary["greedy_objective"])
