from pathlib import Path

import pytest

from convstudy.refusal import InputError

CLEAN = """\
# étude
name: Lévy – no 1
noise:
  name: gamma
  c: 3
levels:
  eps: [1e-2, 2^-8]
  radius: 2
seed: 010
centered: no
"""
MEANT = {
    "name": "Lévy – no 1",
    "noise": "gamma",
    "noise.c": 3,
    "levels.eps": [0.01, 1 / 256],
    "levels.radius": 2,
    "seed": 10,
    "centered": False,
}


@pytest.mark.parametrize("name", ["config.yaml", "x.yml"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_however_it_is_saved(values, name, line_end, encoding):
    Path(name).write_bytes(CLEAN.replace("\n", line_end).encode(encoding))
    assert values(f"--config {name}") == MEANT


def test_dotted_keys_short_groups_and_block_lists(values):
    lines = ["---", "name: Lévy – no 1", "noise: Gamma", "noise.c: '3'", "levels.eps:", "- 0.01", "- 1/256"]
    Path("c.yaml").write_text("\n".join([*lines, "levels: {radius: 2}", "seed: 10", "centered: off"]), "utf-8")
    assert values("--config=c.yaml") == MEANT


def test_typed_keys_override_it_wherever_they_stand(values):
    Path("c.yaml").write_text(CLEAN, "utf-8")
    assert values("seed=1 --config c.yaml noise.c=4") == MEANT | {"seed": 1, "noise.c": 4}


def test_no_break_spaces_and_an_empty_name(values):
    Path("c.yaml").write_text("name:\nlevels:\n\xa0\xa0radius:\xa02\n", "utf-8")
    assert values("--config c.yaml") == {"name": None, "levels.radius": 2}


def test_empty_sections_and_merge_keys_are_read_as_yaml_defines_them(values):
    Path("c.yaml").write_text("fit:\nlevels: &l {radius: 2, eps: 0.1}\nreference:\n  eps: 0.001\n  <<: *l\n")
    levels = {"levels.radius": 2, "levels.eps": 0.1}
    assert values("--config c.yaml") == levels | {"reference.radius": 2, "reference.eps": 0.001}


def test_it_can_hold_a_sweep(jobs):
    Path("c.yaml").write_text("sweep:\n  dim: [1, 2]\n  noise.alpha: range(0.1,0.3,0.1)\n")
    assert [tuple(job.labels.values()) for job in jobs("--config c.yaml")] == [(1, 0.1), (1, 0.2), (2, 0.1), (2, 0.2)]


@pytest.mark.parametrize("name", ["no", "${oc.env:HOME}", "1e3", "none", "Δt ∝ h²", "Δt = h²", "1 −2 3"])
def test_a_name_stays_text(values, name):
    Path("c.yaml").write_text(f"name: {name}\n", "utf-8")
    assert values("--config c.yaml") == {"name": name}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("seed: 1\nsampels: 3", "line 2: Unknown key sampels. Did you mean samples"),
        ("seed: 1\nseed: 2", "line 2: seed is given twice"),
        ("levels.eps: 0.1\nlevels: {eps: 0.2}", "levels.eps is given twice"),
        ("levels:\n  eps: [0,1, 0,01]", "line 2: levels.eps looks typed with decimal commas"),
        ("levels:\n  eps: [0,5, 0,25]", "decimal commas"),
        ("p:\n- 1,5", "decimal point"),
        ("seed: 1\nhorizon: 0,5", "line 2: horizon must be one number"),
        ("seed:", "seed has no value"),
        ("samples: 2.000", "thousands separator"),
        ("noise: {_target_: builtins.print}", "_target_ is not read from a file"),
        ("defaults: [a]", "defaults can only choose parts"),
        ("seed: ${oc.env:HOME}", "not expanded"),
        ("seed: !!python/name:builtins.print ''", "without tags"),
        ("sigma: {name: custom, expr: {repeatable: false, python: f}}", "sigma.expr was given as a Python object"),
        ("levels:\n\teps: 0.1", "line 2: not valid YAML"),
        ("samples=3", "holds no keys"),
        ("", "holds no keys"),
        ("seed: 1\n---\nseed: 2", "2 documents"),
        ("p: &p [*p]", "nested too deeply"),
        ("levels: &l {levels: *l}", "nested too deeply"),
    ],
)
def test_refused_with_the_cause(values, text, said):
    Path("c.yaml").write_text(text)
    with pytest.raises(InputError) as refusal:
        values("--config c.yaml")
    assert "c.yaml" in str(refusal.value)
    assert said in str(refusal.value)


@pytest.mark.parametrize("path", ["absent.yaml", "."])
def test_a_file_that_cannot_be_read_is_never_ignored(values, path):
    with pytest.raises(InputError, match="cannot read"):
        values(f"--config {path}")


@pytest.mark.parametrize(
    "text", ["scheduler: ADDRESS", "Scheduler: ${name}\nname: ADDRESS", "sweep.scheduler: [ADDRESS]"]
)
def test_a_scheduler_is_refused_in_a_config_file(jobs, text):
    Path("study.yaml").write_text(text.replace("ADDRESS", "'tcp://127.0.0.1:1'"))
    with pytest.raises(InputError, match=r"study\.yaml, line 1: scheduler is not read.*type scheduler="):
        jobs("--config study.yaml")


def test_a_scheduler_is_typed_or_in_a_config_dir_and_a_file_may_leave_it_unset(values):
    address = "tcp://127.0.0.1:1"
    Path("mine").mkdir()
    Path("mine/config.yaml").write_text(f"scheduler: {address}")
    Path("study.yaml").write_text("scheduler: null")
    for line in ("--config-dir mine", f"--config study.yaml scheduler={address}"):
        assert values(line)["scheduler"] == address


def test_a_short_text_in_cp1252_is_not_taken_for_utf_16(values):
    Path("c.yaml").write_bytes("name: é\n".encode("cp1252"))
    assert values("--config c.yaml")["name"] == "é"


def test_simulate_takes_the_limit_that_its_refusal_names(convstudy):
    assert (
        "raise limits.hours" in convstudy("plan simulate observe.t=1 observe.x=0 samples=1e8 limits.hours=1e-3", 2).err
    )
