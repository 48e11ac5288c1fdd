"""The layout of a study's record, store/record.json: all that fitting and reporting need besides the paths.

With it, a stored study is read without its equation. Nested lists run over p, then the levels, then the observed
points. The keys are part of the stored format: "partner" and "step" refer to the next finer level, and "band" to what
lies between a level and the reference.
"""

from typing import Any, TypedDict, cast

Row = dict[str, Any]


class Theory(TypedDict):
    """What is known before simulating. The first four are the tables of a `Plan`."""

    assumptions: list[Row]
    bounds: list[Row]
    rates: list[Row]
    summability: list[Row]
    coordinates: list[float]  # each level's u in error ≈ C·exp(−rate·u), such as −log ε
    step_terms: list[list[dict[str, float]]]  # the terms of the bound between a level and the next finer one


class AcceptedRange(TypedDict):
    """Rates from `least` to `most` do not count against a grid method, for this `cause`."""

    least: float
    most: float
    cause: str


class GridRecord(TypedDict):
    """What a grid method adds to the record."""

    twin_columns: list[int]  # each level's exact solution on the same atoms; empty if there is none
    stated: bool  # whether the method states its own rate, rather than having one by scaling
    leeway: list[list[AcceptedRange]]
    bias: float  # the limit of the relative error in the control experiment
    floor: str  # why a correct method's error may reach a plateau, or ""
    uneven: str  # why Y0 is not smooth enough for the control experiment, or ""


class Remedy(TypedDict):
    """Levels that an inconclusive study could be run on: its own, or finer ones that these config `keys` give."""

    keys: dict[str, Any]
    shift: dict[str, float]  # for each key that a rate is fitted against, how far its coordinates move
    path_seconds: float
    most_paths: int  # that are affordable


class _Parts(TypedDict, total=False):
    """The keys that only some measures and methods have."""

    quantile: float
    quantity: str
    pairs: list[list[int]]  # the coarse and the fine column of each stored correction
    span: str
    volume: float
    grid: GridRecord
    terms: list[Row]  # if several keys vary: for each, the entries that differ in a study of that key alone
    remedies: list[Remedy]
    default_levels: bool  # whether the levels were left at auto
    sampler_version: int  # added by the run


class Record(Theory, _Parts):
    """`columns` lists the levels that were solved, the reference first. The other `…columns` are indices into it."""

    dim: int
    p: list[float]
    measure: str
    against: str
    law: str
    abscissae: list[float]
    columns: list[dict[str, float]]
    level_columns: list[int]
    partner_columns: list[int]
    rough_column: int | None  # the reference on a coarser mesh
    rough_level_columns: list[int]  # the levels on that mesh, if their drifts differ
    t: list[float]
    x: list[list[float]]
    exact: list[list[list[float]]]
    step_exact: list[list[list[float]]]
    total_exact: list[list[list[float]]]
    enclosures: list[list[list[tuple[float, float]]]] | None  # rigorous lower and upper bounds on the errors
    forecasts: list[Row]  # a `Forecast` for each p, and again for any earlier estimator that drew some of the paths
    amplification: list[list[float]]  # the logarithm of the factor by which feedback through σ enlarges an error
    extrapolations: list[Row]  # an `Extrapolation` for each p; empty if there are no total errors
    scope: Row  # see `recording.Scope`
    by_scaling: bool  # no theorem covers the error, and a scaling argument takes the place of the bound
    estimator: str
    solver: str
    additive: bool
    tail_index: list[float]
    gain: float
    formulas: list[str]
    section: Row
    pilot: int
    notes: list[str]


def term_records(record: Record) -> list[Record]:
    """If several keys vary, the record of each one's own study on the same paths."""
    return [cast(Record, {**record, **own}) for own in record.get("terms", [])]


def has_exact_solution(record: Record) -> bool:
    """Whether a grid method was measured against the exact solution on the same atoms."""
    return "grid" in record and bool(record["grid"]["twin_columns"])


def has_finer_levels(record: Record) -> bool:
    """Whether the rate is fitted to differences between successive levels, rather than to the errors themselves."""
    return not has_exact_solution(record) or any(record["partner_columns"])
