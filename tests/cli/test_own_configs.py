"""A user's own Hydra configs: groups, experiments, primary configs, interpolation and --cfg."""

import shlex
import sys
from datetime import datetime
from pathlib import Path

import pytest
import yaml
from helpers import QUICK, ROOT, assert_same_run, summary_of

from pgtrain.cli.arguments import read
from pgtrain.cli.config import compose
from pgtrain.cli.resume import command

pytestmark = pytest.mark.usefixtures("no_plots")
FILES = {
    "env/mine": "_target_: own_machine.Machine\nlevels: 5",
    "env/small": "defaults: [admission]\ncapacity: 4",
    "env/criss_cross": "defaults: [admission]\ncapacity: 3",
    "trainer/short": "max_steps: 1",
    "experiment/mine": "defaults: [{override /env: mine}]\nsteps: 1e4\nout: ${env.levels}",
    "experiment/inline": "env: {_target_: own_machine.Machine}\npolicy: {hidden: [4]}\nalgo: {discount: 0.9}",
    "experiment/linear": "defaults: [{override /policy: linear}, {override /env: mine}]",
    "top": "defaults: [{env: small}, {algo: truncated}, _self_]\nrate: 0.5\nalgo: {step_size: '${rate}'}",
    "child": "defaults: [train, top, _self_]\nseed: 7\nhydra: {searchpath: ['file://${oc.env:MORE}']}",
    "typo": "step: 5",
    "unfinished": "env: {_target_: own_machine.Machine, levels: '???'}",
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
    value = compose(name, read(arguments).overrides)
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
        ("train -cd conf trainer=short", "trainer.max_steps", 1),
        ("train -cd conf env=mine", "algo._target_", "Auto"),
        ("train -cd conf +experiment=mine", "algo._target_", "Auto"),
        ("train -cd conf experiment=mine", "policy", {}),
        ("train -cd conf experiment=linear", "policy._target_", "Linear"),
        ("train -cd conf env=mine algo.discount=0.9", "algo._target_", "Discounted"),
        ("train -cd conf env=small", "algo._target_", "Discounted"),
        ("train -cd conf experiment=inline", "algo._target_", "Discounted"),
        ("train -cd conf experiment=inline", "env.capacity", "absent"),
        ("train -cp conf -cn top", "algo._target_", "Truncated"),
        ("train -cn conf/top.yaml rate=0.25", "algo.step_size", 0.25),
        ("train -cd conf -cn child", "seed", 7),
        ("train -cd conf -cn child experiment=mine", "env._target_", "Machine"),
        ("train -cd conf experiment=mine ~env.levels ~out", "env.levels", "absent"),
        ("train -cd conf experiment=mine ~steps", "steps", None),
        ("train ~logger ~out", "logger", {}),
        ("train +tag=a out=${tag}", "out", "a"),
        ("train hydra.run.dir=here", "out", "here"),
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(encoding):
    Path("conf/trainer/all.yaml").write_text("# @package _global_\nseed: 3\n", encoding)
    assert value_of("train -cd conf trainer=all", "seed") == 3


def test_a_copy_of_the_built_in_config_leaves_the_model_its_choices():
    Path("conf/train.yaml").write_text(
        (ROOT / "configs/train.yaml").read_text().replace("seed: 0", "seed: 4")
    )
    assert [value_of("train -cp conf", key) for key in ("seed", "policy._target_")] == [4, "Threshold"]


def test_resolvers():
    Path("conf/names.yaml").write_text(
        "logger:\n  name: ${now:%Y}/${oc.env:MORE}/${hydra:runtime.choices.env}/"
        "${hydra:job.override_dirname}\n  group: ${hydra:runtime.output_dir}"
    )
    config = compose("train", read(["-cd", "conf", "-cn", "names", "env.capacity=3"]).overrides)
    assert config["logger"]["name"] == f"{datetime.now().year}/more/admission/env.capacity=3"
    assert config["logger"]["group"] == str(Path(config["out"]).absolute())
    assert value_of("train -cd conf -cn names out=a", "logger.group") == str(Path("a").absolute())


def test_cfg_and_info_print_and_do_nothing(cli):
    def shown(line):
        return yaml.safe_load(cli("train", "-cd", "conf", *line.split()).out)

    before = sorted(Path().iterdir())
    assert shown("-cn top --cfg job")["algo"]["step_size"] == "${rate}"
    assert shown("-cn top --cfg job --resolve --package algo")["step_size"] == 0.5
    assert shown("-cn top -c hydra --resolve")["hydra"]["runtime"]["choices"]["env"] == "small"
    assert {"hydra", "steps"} <= shown("--cfg all").keys()
    assert shown("-cn unfinished --cfg job -p env.levels") == "???"
    assert "env: small" in cli("train", "-cd", "conf", "env=small", "--info", "defaults-tree").out
    assert "| mine |" in cli("train", "-cd", "conf", "--help").out
    assert sorted(Path().iterdir()) == before


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("-cd nowhere", "--config-dir names nowhere"),
        ("hydra.searchpath=conf", "is no list"),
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
        ("+stesp=1", "did you mean steps"),
        ("--cfg job -p algo.setp_size", "did you mean step_size"),
    ],
)
def test_mistakes(refusal, line, said):
    assert said in refusal("train", *line.split())


def test_a_key_that_nothing_uses_is_named(cli):
    assert "nothing uses the key step" in cli("solve", "-cd", "conf", "-cn", "typo", "env=small").err


def test_an_experiment_resumes_with_or_without_its_folder_and_its_run_can_be_repeated(cli, refusal):
    experiment = "-cd", "conf", "experiment=mine", "algo=discounted", "logger=csv", "log_points=4"
    cli("train", *experiment, "trainer=short")
    cli("train", *experiment, "resume=5", "trainer=short")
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
        "defaults: [{override /env: small}]\nseed: ${hydra:job.num}\nout: at/${now:%S%f}\n"
        "trainer: {devices: 2}\nhydra: {mode: MULTIRUN}"
    )
    cli("train", "-cd", "conf", "experiment=both", *QUICK)
    (job,) = Path("at").glob("*/0")
    assert (summary_of(job)["settings"]["ranks"], summary_of(job)["settings"]["env"]["capacity"]) == (2, 4)


def test_a_typed_group_outranks_a_runs_own_config(cli):
    cli("train", "steps=1e3", "logger=csv", "out=first")
    assert "SF2" in cli("train", "-cp", "first", "-cn", "config", "algo=sf2", "--cfg", "job").out
