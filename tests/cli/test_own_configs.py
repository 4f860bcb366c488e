"""A user's own Hydra configs: groups, experiments, primary configs, interpolation and --cfg."""

import shlex
import sys
from datetime import datetime
from pathlib import Path

import pytest
import yaml
from helpers import QUICK, ROOT, assert_same_run, compose, summary_of

from pgtrain.cli.resume import command

pytestmark = pytest.mark.usefixtures("no_plots")
GLOBAL = "# @package _global_\n"
FILES = {
    "env/mine": "_target_: own_machine.Machine\nlevels: 5",
    "env/small": "defaults: [admission]\ncapacity: 4",
    "env/criss_cross": "defaults: [admission]\ncapacity: 3",
    "trainer/short": "max_steps: 1",
    "experiment/mine": GLOBAL + "defaults: [{override /env: mine}]\nsteps: 1e4\nout: ${env.levels}",
    "experiment/inline": GLOBAL + "env: {_target_: own_machine.Machine}\npolicy: {hidden: [4]}",
    "experiment/headless": "steps: 5",
    "experiment/headless_choice": "defaults: [{override /env: mine}]",
    "experiment/linear": GLOBAL + "defaults: [{override /policy: linear}, {override /env: mine}]",
    "top": "defaults: [train, _self_, {override env: small}, {override algo: truncated}]\n"
    "rate: 0.5\nalgo: {step_size: '${rate}'}",
    "child": "defaults: [top, _self_]\nseed: 7\nhydra: {searchpath: ['file://${oc.env:MORE}']}",
    "typo": "defaults: [solve, _self_]\nstep: 5",
    "partial": "defaults: [{env: small}, _self_]",
    "unfinished": "defaults: [train, _self_]\nenv: {_target_: own_machine.Machine, levels: '???'}",
    "sideways": "hydra: {mode: sideways}",
    "broken": "steps: [1",
}


@pytest.fixture(autouse=True)
def _conf(monkeypatch):
    for name, text in FILES.items():
        Path("conf", name).parent.mkdir(parents=True, exist_ok=True)
        Path(f"conf/{name}.yaml").write_text(text)
    Path("more/env").mkdir(parents=True)
    Path("more/env/far.yaml").write_text("defaults: [admission]\ncapacity: 2")
    Path("own_machine.py").write_text((ROOT / "examples" / "maintenance.py").read_text())
    monkeypatch.setenv("MORE", "more")
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "own_machine", raising=False)


def value_of(line, key):
    name, *arguments = shlex.split(line)
    value = compose(name, arguments)
    for part in key.split("."):
        value = value.get(part, "absent")
    return value.rpartition(".")[2] if key.endswith("_target_") else value


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("train -cd conf env=small", "env.capacity", 4),
        ("train --config-path=conf env=criss_cross", "env.capacity", 3),
        ("train hydra.searchpath=[file://more,conf] env=far", "env.capacity", 2),
        ("train -cd conf -cn child env=far", "env.capacity", 2),
        ("train -cd conf +trainer=short", "trainer.max_steps", 1),
        ("train -cd conf env=mine", "algo._target_", "Auto"),
        ("train -cd conf +experiment=mine", "algo._target_", "Auto"),
        ("train -cd conf experiment=mine", "policy", {}),
        ("train -cd conf experiment=linear", "policy._target_", "Linear"),
        ("train -cd conf env=mine algo.estimators=[ppo]", "algo._target_", "Auto"),
        ("train -cd conf env=mine algo=discounted algo.discount=0.9", "algo.discount", 0.9),
        ("train -cd conf env=small", "algo._target_", "Discounted"),
        ("train -cd conf experiment=inline", "policy.hidden", [4]),
        ("train -cd conf experiment=inline", "env.capacity", "absent"),
        ("train -cp conf -cn top", "algo._target_", "Truncated"),
        ("train -cd conf -cn top.yaml rate=0.25", "algo.step_size", 0.25),
        ("train -cd conf -cn child", "seed", 7),
        ("train -cd conf experiment=mine ~env.levels out=a", "env.levels", "absent"),
        ("train -cd conf experiment=mine ~steps", "steps", None),
        ("train ~logger", "logger", {}),
        ("train +tag=a out=${tag}", "out", "a"),
        ("train logger._target_=my.Logger", "logger.project", "absent"),
        ("solve -cd conf experiment=mine", "out", None),
        ("solve -cd conf -cn top", "env.capacity", 4),
        ("check -cd conf experiment=mine", "steps", 5000),
        ("diagnose -cd conf experiment=mine", "env.levels", 5),
        ("evaluate -cd conf experiment=inline checkpoint=run", "policy", {}),
        ("plan -cd conf env=mine", "env.levels", 5),
        ("export -cd conf env=mine", "env.levels", 5),
    ],
)
def test_what_a_command_comes_to(line, key, value):
    assert value_of(line, key) == value


@pytest.mark.parametrize(("encoding", "said"), [("utf-8-sig", "byte-order mark"), ("utf-16", "not UTF-8")])
def test_a_file_that_hydra_would_misread_is_named(refusal, encoding, said):
    Path("conf/trainer/all.yaml").write_text(GLOBAL + "seed: 3\n", encoding)
    message = refusal("train", "-cd", "conf", "+trainer=all")
    assert (said in message, "all.yaml" in message) == (True, True)


def test_a_copy_of_the_built_in_config_leaves_the_model_its_choices():
    Path("conf/train.yaml").write_text(
        (ROOT / "configs/train.yaml").read_text().replace("seed: 0", "seed: 4")
    )
    assert [value_of("train -cp conf", key) for key in ("seed", "policy._target_")] == [4, "Threshold"]


def test_resolvers_and_hydras_folder(cli):
    Path("conf/names.yaml").write_text(
        "defaults: [solve, _self_]\nhydra: {run: {dir: 'at/${now:%Y}/${oc.env:MORE}/"
        "${hydra:runtime.choices.env}/${hydra:job.override_dirname}'}}"
    )
    cli("solve", "-cd", "conf", "-cn", "names", "env.capacity=3")
    assert summary_of(f"at/{datetime.now().year}/more/admission/env.capacity=3")["optimum"] > 0
    cli("solve", "env.capacity=3", "hydra.run.dir=here", "~max_states", "-cd", "conf")
    cli("solve", "env.capacity=3", "out=${hydra:runtime.output_dir}/inner")
    assert [*Path().glob("here/summary.json"), *Path().glob("runs/*_solve/inner/summary.json")][1]


def test_hydras_own_settings_are_followed(cli, refusal):
    Path("heard.py").write_text(
        "import os\nfrom hydra.experimental.callback import Callback\n"
        "class Heard(Callback):\n    def on_job_start(self, config, **_):\n"
        "        print('in', os.path.basename(os.getcwd()), os.environ['SET'])"
    )
    keys = "hydra.job.chdir=true", "hydra.output_subdir=.hydra", "+hydra.job.env_set.SET=yes"
    solve = "solve", *keys, "+hydra.callbacks.heard._target_=heard.Heard", "out=run"
    assert "in run yes" in cli(*solve, "env.capacity=3").out
    assert "already holds" in refusal(*solve, "env.capacity=4")
    assert "capacity: 3" in Path("run/.hydra/config.yaml").read_text()
    assert summary_of("run")["optimum"] > 0


@pytest.mark.slow
def test_cfg_and_info_print_and_do_nothing(cli):
    def shown(line):
        return yaml.safe_load(cli("train", "-cd", "conf", *line.split()).out)

    before = sorted(Path().iterdir())
    assert shown("-cn top --cfg job")["algo"]["step_size"] == "${rate}"
    assert shown("-cn top --cfg job --resolve --package algo")["step_size"] == 0.5
    assert shown("-cn top -c hydra")["hydra"]["runtime"]["choices"]["env"] == "small"
    assert {"hydra", "steps"} <= shown("--cfg all").keys()
    assert shown("-cn unfinished --cfg job -p env")["levels"] == "???"
    assert "env: small" in cli("train", "-cd", "conf", "env=small", "--info", "defaults-tree").out
    assert "mine, " in cli("train", "-cd", "conf", "--help").out
    assert sorted(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("-cd nowhere", "--config-dir names nowhere"),
        ("hydra.searchpath=conf", "must be a list"),
        ("-cn top", "name its folder with --config-dir"),
        ("-cd conf -cn chlid", "did you mean child"),
        ("-cd conf env=smal", "did you mean small"),
        ("-cd conf -cn broken", "broken.yaml, line"),
        ("-cd conf -cn unfinished", "give env.levels=VALUE"),
        ("-cd conf -cn sideways", "In sideways.yaml: Invalid value 'sideways'"),
        ("hydra.job.env_copy=[NOT_SET_ANYWHERE]", "NOT_SET_ANYWHERE"),
        ("-cd conf seed=0,1", "add -m"),
        ("hydra/launcher=joblib", "add -m"),
        ("out=${oc.env:NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE"),
        ("-cd conf experiment=headless", "# @package _global_"),
        ("-cd conf experiment=headless_choice", "# @package _global_"),
        ("-cd conf -cn partial", "begin its defaults list with - train"),
        ("-cd conf trainer=short", "+trainer=NAME"),
        ("-cd conf env=mine algo.discount=0.9", "as in algo=ppo"),
        ("env=lost_sales algo.paths=8", "as in algo=ppo"),
        ("-cd conf env.capcity=3", "did you mean capacity"),
        ("-cd conf out=own_machine.py/run", "Cannot write to out"),
        ("hydra.run.dri=x", "Unknown key hydra.run.dri"),
        ("+stesp=1", "did you mean steps"),
        ("--cfg job -p algo.setp_size", "did you mean step_size"),
    ],
)
def test_mistakes(refusal, line, said):
    before = sorted(Path().glob("[!_]*"))
    assert said in refusal("train", *line.split())
    assert sorted(Path().glob("[!_]*")) == before


def test_a_key_that_nothing_uses_is_named(cli):
    assert "Unknown key step" in cli("solve", "-cd", "conf", "-cn", "typo", "env=small").err


@pytest.mark.slow
def test_an_experiment_resumes_with_or_without_its_folder_and_its_run_can_be_repeated(cli, refusal):
    experiment = "-cd", "conf", "experiment=mine", "algo=discounted", "logger=csv", "log_points=4"
    cli("train", *experiment, "+trainer=short")
    cli("train", *experiment, "resume=5", "+trainer=short")
    assert not summary_of("5")["finished"]
    Path("conf/env/mine.yaml").write_text(FILES["env/mine"].replace("5", "6"))
    assert "env.levels is 6" in refusal("train", *experiment, "resume=5")
    config = yaml.safe_load(Path("5/config.yaml").read_text())
    cli(*shlex.split(command(config, Path("5")))[1:])
    cli("train", "-cp", "5", "-cn", "config", "out=again")
    assert_same_run("5", "again")
    assert not Path("again/wandb").exists()


@pytest.mark.slow
def test_further_ranks_get_the_users_configs_even_in_a_sweep(cli):
    Path("conf/experiment/both.yaml").write_text(
        GLOBAL + "defaults: [{override /env: small}]\nseed: ${hydra:job.num}\nout: at/${now:%S%f}\n"
        "trainer: {devices: 2}\nhydra: {mode: MULTIRUN}"
    )
    cli("train", "-cd", "conf", "experiment=both", *QUICK)
    (job,) = Path("at").glob("*/0")
    assert (summary_of(job)["settings"]["ranks"], summary_of(job)["settings"]["env"]["capacity"]) == (2, 4)
