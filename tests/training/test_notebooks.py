"""The shipped notebook, and what follows it, in one real kernel on loopback."""

import base64
import pickle
import re
from itertools import count

import nbformat
import pytest
from helpers import ROOT
from jupyter_client.manager import KernelManager
from pgtrain.envs.admission import Admission
from pgtrain.models.threshold import Threshold

import pgtrain

NOTEBOOK = nbformat.read(ROOT / "examples" / "notebook.ipynb", as_version=4)
CELLS = [cell.source for cell in NOTEBOOK.cells if cell.cell_type == "code"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run a cell, and return its outputs. `interrupts` says at which of them to interrupt the kernel."""
    home = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(ip="127.0.0.1", connection_file=str(home / "kernel.json"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(home))
        manager.start_kernel(cwd=home)
    client = manager.client()
    client.start_channels()

    def run(code, interrupts=lambda _: False, status="ok"):
        outputs = []

        def note(message):
            content = message["content"]
            if shown := content.get("data") or (content.get("text") and {"stream": content["text"]}):
                outputs.append(shown)
                if interrupts(shown):
                    manager.interrupt_kernel()

        reply = client.execute_interactive(code, output_hook=note, timeout=300, stop_on_error=False)[
            "content"
        ]
        assert reply["status"] == status, reply
        return outputs

    try:
        client.wait_for_ready(120)
        run("import sys; sys.modules['ipywidgets'] = None")  # As if it were not installed.
        run("from pgtrain import estimators")
        run(CELLS[0])
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def value(run, expression):
    return eval(run(expression)[-1]["text/plain"])


@pytest.mark.slow
def test_the_notebook(run):
    assert not any(cell.get("outputs") for cell in NOTEBOOK.cells)
    (*bars, shown), (actions,), stopped = (run(cell) for cell in CELLS[1:])
    assert re.search(r"training 100% .* objective", "".join(bar["stream"] for bar in bars))
    assert re.fullmatch(r"<Result: objective [\d.]+, gap 0, \d+ updates>", shown["text/plain"])
    assert re.search(r"<table.*recommended.*optimum.*<img", shown["text/html"])
    assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")
    assert eval(actions["text/plain"]) == ["run"] * 3 + ["repair"] * 5
    assert ("stopped early" in stopped[-1]["text/plain"], "compiled engine" in stopped[-1]["text/html"]) == (
        True,
    ) * 2


def test_a_class_that_is_defined_again_is_compiled_again(run):
    for cell, is_richer in (
        (CELLS[0].replace("return earned,", "return earned + 1000,"), True),
        (CELLS[0], False),
    ):
        run(cell)
        run("result = pgtrain.train(Machine(), algo=estimators.PPO(), steps=1e4)")
        engine, earned = value(run, "result.summary['engine'], result.metrics[-1]['simulated']")
        assert (engine, earned > 50) == ("compiled", is_richer)


def test_an_interrupt_returns_a_races_policy_so_far(run):
    scores = set()

    def at_the_first_gain(shown):
        before = len(scores)
        scores.update(re.findall(r"objective (\S+)", shown.get("stream", "")))
        return before < 2 <= len(scores)

    endless = "steps=1e11, log_points=1e5, evaluation={'max_states': 0, 'steps': 1e5}"
    race = f"result = pgtrain.train(Machine(), algo=estimators.Auto(estimators=['ppo']), {endless})"
    outputs = run(race, at_the_first_gain)
    assert "by an interrupt" in "".join(shown.get("stream", "") for shown in outputs)
    assert value(run, "result.summary['finished'], result.folder") == (False, None)
    assert value(run, "pgtrain.evaluate(Machine(), result.policy)['recommended_gap']") < 0.05


def test_a_second_interrupt_raises_and_leaves_the_policy(run):
    stall = "lambda *_: [print('stalled', flush=True) or time.sleep(0.1) for _ in range(3000)]"
    run("import time; from lightning.pytorch.callbacks import LambdaCallback")
    trainer = f"{{'callbacks': [LambdaCallback(on_train_batch_end={stall})]}}"
    prints = count()
    code = f"pgtrain.train(Machine(), algo=estimators.PPO(), trainer={trainer})"
    run(code, lambda shown: "stalled" in shown.get("stream", "") and next(prints) in (0, 3), status="error")
    assert value(
        run, "type(sys.last_value).__name__, sys.last_value.policy.probs([0], [True, True]).numel()"
    ) == (
        "KeyboardInterrupt",
        2,
    )


def test_a_result_with_no_folder_prints_draws_and_pickles():
    result = pgtrain.train(Admission(), Threshold(Admission().spaces), steps=1e4)
    assert (len(repr(result)) < 80, str(result).startswith("recommended  ")) == (True, True)
    assert "<img" not in pickle.loads(pickle.dumps(result))._repr_html_()
    assert "<img" in result._repr_html_()
