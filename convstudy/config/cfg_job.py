"""What `--cfg` prints: the composed config of each job, in the form that --config reads, or Hydra's own config."""

from collections.abc import Collection, Sequence
from typing import Any

from convstudy.config import hydra_keys
from convstudy.config.references import referred
from convstudy.config.settings import Settings
from convstudy.config.studies import backend_of
from convstudy.config.values import is_text, spelled
from convstudy.refusal import InputError
from convstudy.storage.text_files import to_yaml
from convstudy.study.conf_folder import parts
from convstudy.study.description import nested, unset_word


def job_config(jobs: Sequence[Settings], flags: dict[str, str], without: Collection[str] = ()) -> str:
    """Return a YAML document for each job, with every key but those of the sections `without`."""
    documents = []
    for job in jobs[:1] if flags["--cfg"] == "hydra" else jobs:
        flat = _flat(job, "--resolve" in flags) if flags["--cfg"] != "hydra" else {}
        config: Any = nested({key: flat[key] for key in flat if not {key, key.split(".")[0]} & set(without)})
        if flags["--cfg"] != "job":
            config = {"hydra": _hydras(job)} | config
        heading = "".join(f"# {key}={value}\n" for key, value in job.labels.items()) if flat else ""
        if (package := flags.get("--package", "_global_")) != "_global_":
            for name in package.split("."):
                if not isinstance(config, dict) or name not in config:
                    raise InputError(f"--package {package} is not in the config. Give a section, such as noise.")
                config = config[name]
            if isinstance(config, dict):
                heading += f"# @package {package}\n"
        documents.append(to_yaml(config, heading) if isinstance(config, dict) else f"{heading}{spelled(config)}\n")
    return "---\n".join(documents).rstrip()


def _hydras(job: Settings) -> dict[str, Any]:
    from convstudy.config.composition import hydras_own_config

    mode = str(job.hydra.get("hydra.mode", "multirun" if job.labels else "run")).upper()
    keys = {key: value for key, value in job.hydra.items() if key != hydra_keys.SEARCH_PATH} | {"hydra.mode": mode}
    if job.values.get("out"):
        keys |= dict.fromkeys(hydra_keys.FOLDER_KEYS, job.values["out"])
    overrides = [f"{'' if '/' in key else '++'}{key}={hydra_keys.as_override(value)}" for key, value in keys.items()]
    return hydras_own_config(overrides)


def _flat(job: Settings, resolve: bool) -> dict[str, Any]:
    config = job.config | {"backend": backend_of(job.values)}
    flat = {f"{group}.name": config.get(group, option) for group, option in parts().items()}
    for name, key in job.keys.items():
        flat[name] = unset_word(name) if config[name] is None and not is_text(key) else _plain(config[name])
    for group in parts():  # a class that a file names in place of the option's is not told by the option's name
        if (target := job.given.get(f"{group}._target_")) and group not in getattr(target.file, "parts", ()):
            flat[target.key] = target.value
            del flat[f"{group}.name"]
    if not resolve:
        used = {name for key, each in job.given.items() for name in referred(key, each.value)}
        for name, each in job.given.items():
            if (name in job.values and "${" in str(each.value)) or (name in used and name not in (*config, *parts())):
                flat[name] = each.value
    return flat


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or type(value) in (bool, int, float, str, dict) else spelled(value)
