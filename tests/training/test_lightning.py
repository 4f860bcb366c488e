"""Lightning's stock callbacks, loggers and profiler, from the command and from Python."""

import csv
import logging
import os
import shlex
import signal
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
import torch
from helpers import QUICK, assert_same_run, exact_value, flat, rows_of, summary_of
from lightning.pytorch import Callback
from lightning.pytorch import callbacks as stock
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from pgtrain.envs.admission import Admission
from pgtrain.models.threshold import Threshold
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pgtrain
from pgtrain.estimators import PPO, Auto, Discounted, Exact
from pgtrain.storage import checkpoint

STOCK = "lightning.pytorch.callbacks"
SIMULATED = {"max_states": 0, "steps": 1000}
NEVER_ENOUGH = {"monitor": "objective", "mode": "max", "min_delta": 100, "patience": 2}


def train(*callbacks, algo=None, trainer=(), **settings):
    trainer = {"callbacks": list(callbacks), "enable_progress_bar": False} | dict(trainer)
    settings = {"steps": 1e5, "log_points": 4} | settings
    return pgtrain.train(Admission(), Threshold(Admission().spaces), algo, trainer=trainer, **settings)


def scalars(folder, name):
    return [(item.step, item.value) for item in EventAccumulator(str(folder)).Reload().Scalars(name)]


class Seen(Callback):
    def __init__(self):
        self.epochs = []

    def on_train_epoch_end(self, trainer, module):
        self.epochs.append({key: value.item() for key, value in trainer.callback_metrics.items()})


@pytest.mark.parametrize("evaluation", [None, SIMULATED], ids=["exact", "simulated"])
def test_callbacks_see_each_row_and_change_nothing(evaluation):
    seen, patient = Seen(), stock.EarlyStopping("objective", mode="max", patience=99)
    watched, plain = train(seen, patient, evaluation=evaluation), train(evaluation=evaluation)
    assert flat(watched.policy).tolist() == flat(plain.policy).tolist()
    for epoch, row in zip(seen.epochs, plain.metrics[1:], strict=True):
        assert row | {"train_seconds": 0} == {key: epoch[key] for key in row} | {"train_seconds": 0}
    assert seen.epochs[-1]["objective"] == pytest.approx(exact_value(Admission(), plain.policy), rel=0.02)


@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        (Exact(), {"steps": None}),
        (Auto(estimators=["discounted"]), {"steps": 1e8, "log_points": 200, "evaluation": SIMULATED}),
        pytest.param(PPO(), {"steps": 1e6, "evaluation": SIMULATED}, marks=pytest.mark.slow),
        pytest.param(Auto(), {"steps": None, "log_points": 40}, marks=pytest.mark.slow),
    ],
    ids=["exact", "race", "ppo", "exact race"],
)
def test_early_stopping_on_the_objective(algo, settings, caplog):
    result = train(stock.EarlyStopping(**NEVER_ENOUGH), algo=algo, **settings)
    assert (result.summary["finished"], result.metrics[1]["step_size"] > 0) == (False, True)
    assert "by EarlyStopping" in caplog.text


def test_a_race_is_not_stopped_for_rows_in_which_nobody_was_judged():
    seen = Seen()
    race = {"algo": Auto(estimators=["discounted"]), "evaluation": SIMULATED}
    result = train(seen, stock.EarlyStopping(**NEVER_ENOUGH), steps=1e8, log_points=10**4, **race)
    assert len(seen.epochs) == 3 < len(result.metrics) / 2


def test_the_command_that_a_stop_prints_goes_on(cli, no_plots):
    stopping = f"{{_target_:{STOCK}.EarlyStopping,monitor:objective,mode:max,min_delta:100}}"
    saving = f"{{_target_:{STOCK}.ModelCheckpoint,monitor:objective,mode:max}}"
    run = ("train", "logger=csv", "steps=1e6", "log_points=10")
    printed = cli(*run, f"trainer.callbacks=[{stopping},{saving}]", "out=run")
    for steps in (400_000, 700_000):
        assert ("recommended" in printed.out, summary_of("run")["steps"]) == (True, steps)
        printed = cli(*shlex.split(printed.err.partition("To go on: pgtrain")[2]))
    cli(*run, "out=whole")
    assert_same_run("whole", "run")
    (best,) = Path("run/checkpoints").iterdir()
    top = max(row["objective"] for row in rows_of("run"))
    assert exact_value(Admission(), pgtrain.load_policy(best)) == top


def test_python_imports_no_callback_on_a_checkpoints_word(cli, caplog, no_plots):
    cli("train", *QUICK, f"trainer.callbacks.clock._target_={STOCK}.Timer", "out=run")
    saved = checkpoint.read("run")
    saved["config"]["trainer"]["callbacks"]["clock"] = {"_target_": "os.mkdir", "path": "made"}
    checkpoint.write(Path("run/last.ckpt"), saved)
    pgtrain.train(Admission(), Threshold(Admission().spaces), resume="run", steps=2e5)
    assert ("will not import unasked" in caplog.text, Path("made").exists()) == (True, False)


@pytest.mark.parametrize(
    "options",
    [{}, {"every_n_train_steps": 1}, {"train_time_interval": timedelta(0)}, {"save_weights_only": True}],
    ids=str,
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_model_checkpoints_resume_as_the_run_went_on(options, no_plots):
    whole = train(stock.ModelCheckpoint("kept", "{steps}", save_top_k=-1, **options))
    resumed = train(resume="kept/steps=50000.ckpt")
    assert flat(resumed.policy).tolist() == flat(whole.policy).tolist()
    assert flat(pgtrain.load_policy("kept/steps=50000.ckpt")).tolist() != flat(whole.policy).tolist()


def test_a_model_checkpoint_that_cannot_be_synced_leaves_the_one_before(monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    breaker = stock.LambdaCallback(
        on_train_epoch_start=lambda trainer, _: (
            trainer.current_epoch and monkeypatch.setattr("os.fsync", fail)
        )
    )
    with pytest.raises(pgtrain.InputError, match="Cannot write"):
        train(breaker, stock.ModelCheckpoint("kept", "one"))
    assert checkpoint.read("kept/one.ckpt")["learner"]["steps"] == 25_000


def test_a_checkpoint_at_an_exception_holds_a_whole_state():
    wild = Discounted(adaptive=False, step_size=1e3, eta=10)
    with pytest.raises(pgtrain.InputError, match="diverged"):
        train(stock.ModelCheckpoint("kept", "fell", save_on_exception=True), algo=wild)
    assert checkpoint.read("kept/fell.ckpt")["learner"]["steps"] == 0


def test_lightnings_logger_gets_the_rows_and_the_step_size():
    monitor = stock.LearningRateMonitor(log_momentum=True, log_weight_decay=True)
    result = train(monitor, algo=Discounted(optimizer="adam"), logger=CSVLogger("logs", "", ""))
    with Path("logs/metrics.csv").open() as file:
        logged = list(csv.DictReader(file))

    def column(name):
        return [(int(row["step"]), float(row[name])) for row in logged if row[name]]

    assert column("step_size") == [(row["steps"], row["step_size"]) for row in result.metrics]
    assert [row["lr-StepSize"] for row in result.metrics[:-1]] == [
        size for _, size in column("step_size")[:-1]
    ]
    assert column("lr-StepSize-momentum")[0] == (0, 0.9)
    assert column("recommended_objective") == [(1e5, result.summary["recommended_objective"])]
    assert (result.folder, "capacity: 10" in Path("logs/hparams.yaml").read_text()) == (None, True)


def test_tensorboard_holds_each_row_once_after_a_kill(cli):
    cli("train", *QUICK, "logger=tensorboard", "out=run")
    before = Path("run/last.ckpt").read_bytes()
    for _ in range(2):
        Path("run/last.ckpt").write_bytes(before)
        cli("train", "resume=run", "steps=2e5")
    expected = [(row["steps"], pytest.approx(row["objective"])) for row in rows_of("run")]
    assert scalars("run/tensorboard", "objective") == expected
    assert EventAccumulator("run/tensorboard").Reload().Images("curve")


def test_loggers_from_python_and_under_trainer(cli, no_plots):
    result = train(logger=["tensorboard", TensorBoardLogger("own", "", "")])
    assert scalars("own", "objective") == scalars(result.folder / "tensorboard", "objective") != []
    assert rows_of(train(logger="csv").folder)
    cli("train", *QUICK, "trainer.logger={_target_:lightning.pytorch.loggers.CSVLogger,save_dir:logs}")
    assert "objective" in next(Path("logs").rglob("metrics.csv")).read_text()


def test_a_timer_a_bar_and_the_profiler(caplog, capsys):
    caplog.set_level(logging.INFO)
    others = stock.TQDMProgressBar(), stock.DeviceStatsMonitor(cpu_stats=False)
    timer = stock.Timer(timedelta(seconds=0.2))
    result = train(timer, *others, steps=1e12, trainer={"profiler": "simple"})
    assert (result.summary["finished"], "Epoch 0" in capsys.readouterr().out) == (False, True)
    assert ("Profiler Report" in caplog.text, "Time limit" in caplog.text) == (True, True)
    assert "Tip" not in caplog.text


def test_a_callback_may_log_a_metric_for_another_to_monitor(no_plots):
    class Own(Callback):
        def on_train_epoch_end(self, trainer, module):
            self.log("mine", torch.tensor(1.0))

    assert train(Own(), stock.EarlyStopping("mine", patience=1), out="run").summary["steps"] == 50_000
    with pytest.raises(pgtrain.InputError, match=r"no such metric: choose from .*mine"):
        train(Own(), stock.EarlyStopping("mien"))


@pytest.mark.parametrize(
    ("override", "words"),
    [
        (f"trainer.callbacks=[{{_target_:{STOCK}.EarlyStopping,monitor:val_loss}}]", "objective, simulated"),
        (f"trainer.callbacks={{_target_:{STOCK}.ModelCheckpoint,monitor:loss}}", "no such metric"),
        (f"trainer.callbacks={{_target_:{STOCK}.ModelCheckpoint,monitor:objective}}", "give it mode=max"),
        (f"trainer.callbacks.a._target_={STOCK}.EarlyStopping", "monitor is missing"),
        (f"trainer.callbacks.a._target_={STOCK}.Nothing", "Cannot build trainer.callbacks"),
        (f"trainer.callbacks=[{{_target_:{STOCK}.LearningRateFinder}}]", "use the algo.* keys"),
        ("trainer.callbacks=[EarlyStopping]", "by _target_"),
        ("trainer.logger=tensorbord", "did you mean tensorboard?"),
        ("trainer.accelerator=mps", "no float64"),
        ("algo=auto trainer.accelerator=gpu", "algo=auto needs a BatchEnv"),
        ("trainer.logger=3", "or a Lightning logger"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(refusal, override, words):
    assert words in refusal("train", *override.split())
    assert not list(Path().iterdir())


@pytest.mark.parametrize("by_a_signal", [True, False])
def test_a_script_gets_its_keyboard_interrupt_and_the_policy(by_a_signal):
    def interrupt(*_):
        if not by_a_signal:
            raise KeyboardInterrupt
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as raised:
        train(stock.LambdaCallback(on_train_epoch_end=interrupt))
    assert raised.value.policy.thresholds.tolist() != [8, 8, 8]


def test_a_callbacks_metrics_reach_metrics_csv_and_outlive_a_resume(no_plots):
    class Own(Callback):
        def on_train_batch_end(self, trainer, module, *_):
            self.log("by_chunk", float(module.learner.steps))

        def on_train_epoch_end(self, trainer, module):
            self.log("by_epoch", float(module.learner.steps))
            trainer.logger.log_metrics({"direct": module.learner.steps, "text": "no number", "steps": -1})

    train(out="run", log_points=1)
    train(Own(), resume="run", steps=2e5)
    result = train(resume="run", steps=4e5, log_points=1)
    assert rows_of("run") == result.metrics
    names = ("steps", "by_chunk", "by_epoch", "direct")
    assert [[row.get(name) for name in names] for row in result.metrics] == [
        *([steps, None, None, None] for steps in (0, 1e5)),
        *([steps] * 4 for steps in (1.5e5, 2e5)),
        [4e5, None, None, None],
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        "env=gridworld algo=discounted steps=1e6",
        "env=gym env.id=CartPole-v1 algo=ppo steps=2e4 evaluation.steps=2000",
        "env=lost_sales algo=sf2 policy=linear steps=1e7 evaluation.max_states=0 evaluation.steps=1e4",
        "policy=service_rate algo=online steps=2e6 evaluation.max_states=0 evaluation.steps=1e4",
    ],
)
def test_monitoring_the_objective_changes_no_run(cli, run, no_plots):
    saving = f"trainer.callbacks=[{{_target_:{STOCK}.ModelCheckpoint,monitor:objective,mode:max}}]"
    cli("train", *run.split(), "logger=csv", "log_points=4", saving, "out=watched")
    cli("train", *run.split(), "logger=csv", "log_points=4", "out=plain")
    assert_same_run("watched", "plain")
    assert checkpoint.read(next(Path("watched/checkpoints").iterdir()))["learner"]["steps"] > 0


@pytest.mark.slow
def test_ranks_stop_and_save_together():
    stopping = f"{{_target_:{STOCK}.EarlyStopping,monitor:objective,mode:max,min_delta:100}}"
    others = f"{{_target_:{STOCK}.ModelCheckpoint,monitor:objective,mode:max}}"
    others += f",{{_target_:{STOCK}.LearningRateMonitor}}"
    run = ("logger=csv", "steps=1e7", "log_points=10", "trainer.devices=2", "out=run")
    command = [sys.executable, "-m", "pgtrain", "train", *run, f"trainer.callbacks=[{stopping},{others}]"]
    subprocess.run(command, check=True, timeout=200, env=os.environ | {"MASTER_ADDR": "127.0.0.1"})
    assert (summary_of("run")["finished"], len(rows_of("run"))) == (False, 5)
    assert len(checkpoint.read(next(Path("run/checkpoints").iterdir()))["other_ranks"]) == 1
