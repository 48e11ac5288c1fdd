"""`--cfg job`: the composed config, in the form that --config reads."""

from collections.abc import Collection, Sequence
from typing import Any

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
    for job in jobs:
        flat = _flat(job, "--resolve" in flags)
        config: Any = nested({key: flat[key] for key in flat if not {key, key.split(".")[0]} & set(without)})
        heading = "".join(f"# {key}={value}\n" for key, value in job.labels.items())
        if (package := flags.get("--package", "_global_")) != "_global_":
            for name in package.split("."):
                if not isinstance(config, dict) or name not in config:
                    raise InputError(f"--package {package} is not in the config. Give a section, such as noise.")
                config = config[name]
            heading += f"# @package {package}\n" * isinstance(config, dict)
        documents.append(to_yaml(config, heading) if isinstance(config, dict) else f"{heading}{spelled(config)}\n")
    return "---\n".join(documents).rstrip()


def _flat(job: Settings, resolve: bool) -> dict[str, Any]:
    reading, config = job.reading, job.config
    config["backend"] = backend_of(job.values)
    flat = {f"{group}.name": config.get(group, option) for group, option in parts().items()}
    for name, key in job.keys.items():
        flat[name] = unset_word(name) if config[name] is None and not is_text(key) else _plain(config[name])
    # A class that a file names in place of the option's is not told by the option's name.
    for name, target in reading.targets.items():
        if not reading.merged[name].layer.part:
            flat[name] = target
            del flat[name.replace("_target_", "name")]
    if not resolve:
        flat |= {name: _plain(reading.value(name)) for name in sorted(reading.used - flat.keys() - parts().keys())}
        given = [name for name in flat if name in reading.merged and (name in job.values or name not in job.keys)]
        flat |= {name: typed for name in given if "${" in str(typed := reading.merged[name].typed)}
    return flat


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or type(value) in (bool, int, float, str, dict) else spelled(value)
