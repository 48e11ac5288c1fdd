"""Hydra's part: composing conf/config.yaml with the chosen option of each group.

Users' values are laid over the result and never pass through OmegaConf, which would expand ${…} in them.
"""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.utils import get_object
from omegaconf import OmegaConf

from convstudy.config import catalogue


@contextlib.contextmanager
def hydra_session() -> Iterator[None]:
    """Point Hydra at conf/, and afterwards restore whatever a calling application had set up."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(config_dir=str(catalogue.CONF), job_name="convstudy", version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = outer


def composed(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every dotted key with its given value, or else its default. None stands for `auto`."""
    return _defaults(tuple(f"{group}={given[group]}" for group in catalogue.groups() if group in given)) | dict(given)


@functools.cache
def _defaults(choices: tuple[str, ...]) -> dict[str, Any]:
    with hydra_session():
        config: Any = OmegaConf.to_container(compose("config", list(choices)))
    return {key: None if value in ("auto", "???") else value for key, value in catalogue.flatten(config).items()}


def section(config: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return the keys under `name`, without that prefix."""
    return {key.removeprefix(f"{name}."): value for key, value in config.items() if key.startswith(f"{name}.")}


def make_part(config: Mapping[str, Any], group: str, **extra: Any) -> Any:
    """Make the noise, kernel, σ, field or scheme of a composed config; None for an option without a class."""
    keys = section(config, group)
    target = keys.pop("_target_", None)
    return get_object(target)(**keys, **extra) if target else None
