"""What a study file holds."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from evoind_errors import InputError, suggest

MAX_REPLICATES = 10_000_000
MAX_ESTIMATES = 20_000_000  # of one folder: they are scored in memory
MAX_NAMED = 200  # rungs, estimators or estimands

Count = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]
Spread = Annotated[float, Field(ge=0, le=1e15)]


class StudyTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Observe(StudyTable):
    """What the econometrician sees."""

    table: Literal["industry", "firms"] = "industry"
    columns: list[str] | None = None
    first: Count = 1
    last: Count | None = None
    frequency: Literal["quarterly", "annual"] = "quarterly"
    survivors: bool = False
    noise: dict[str, Spread] = {}
    added_noise: dict[str, Spread] = {}
    carry: dict[str, list[int | float | str | None]] = {}  # a file's columns have taken its place
    derive: dict[str, str] = {}
    rename: dict[str, str] = {}


class Estimand(StudyTable):
    """A true quantity: the mean of `truth` over the window, or the `measure` of a counterfactual.

    With neither, it is a test, which has only a rate of rejection; or its truth comes from a rung's designed data.
    """

    truth: str | float | None = None
    table: Literal["industry", "firms"] = "industry"
    where: str | None = None
    weights: str | None = None
    total: bool | None = None
    measure: str | None = None
    without: str | Annotated[list[str], Field(min_length=1)] | None = None
    nudge: str | None = None
    firms: list[int] | None = None
    groups: list[str] | None = None
    period: Count | None = None
    rise: float | None = None
    horizon: Count | Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    null: float = 0.0
    tolerance: Annotated[float, Field(gt=0)] | None = None

    @property
    def has_truth(self) -> bool:
        return self.truth is not None or bool(self.measure)


class EstimatorSpec(StudyTable):
    """An estimator: one of evoind's methods, whose options are the further keys, or the user's own function."""

    model_config = ConfigDict(extra="allow")

    method: str | None = None
    formula: str | None = None
    function: str | None = None
    aims: dict[str, str] | None = None
    observe: dict[str, Any] = {}
    replicates: Count | None = None
    rungs: list[str] | None = None


class RungSpec(StudyTable):
    description: str = ""
    scenario: str | None = None
    add: list[str] = []
    changes: dict[str, Any] = {}
    observe: dict[str, Any] = {}
    ladder: bool | list[str] | None = None
    true_conduct: str | None = None
    data: str | None = None
    settings: dict[str, Any] = {}


class Feedback(StudyTable):
    rung: str | None = None
    estimator: str | None = None
    estimand: str | None = None
    parameters: dict[str, Any] | None = None
    keep: Annotated[int, Field(ge=1, le=5)] = 3
    trajectories: Annotated[int, Field(ge=2, le=100_000)] = 16
    samples: Annotated[int, Field(ge=8, le=100_000)] = 128
    replicates: Annotated[int, Field(ge=2, le=MAX_REPLICATES)] = 20
    checks: Annotated[int, Field(ge=2, le=2000)] = 50
    coverage: Annotated[float, Field(gt=0, lt=1)] = 0.9


class StudyFile(StudyTable):
    description: str = ""
    scenario: str | None = None
    replicates: Count = 1000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    ladder: bool | list[str] = True
    changes: dict[str, Any] = {}
    observe: Observe = Observe()
    estimands: dict[str, Estimand] = {}
    estimators: dict[str, EstimatorSpec] = {}
    rungs: dict[str, RungSpec] = {}
    feedback: Feedback | None = None


NAMED = {"estimands": Estimand, "estimators": EstimatorSpec, "rungs": RungSpec}
_TABLES: dict[str, Any] = {"observe": Observe, "feedback": Feedback, **NAMED}


def validated(kind: type[BaseModel], tree: dict[str, Any], prefix: str) -> Any:
    try:
        return kind.model_validate(tree)
    except ValidationError as error:
        first = min(error.errors(), key=lambda problem: problem["type"] == "missing")
    path = [str(part) for part in first["loc"]]
    if kind is StudyFile and path[1:] and path[0] in _TABLES:
        depth = 2 if path[0] in NAMED else 1
        kind, prefix, path = _TABLES[path[0]], "".join(f"{part}." for part in path[:depth]), path[depth:]
    key = (prefix + "".join(path[:1])).rstrip(".")
    if first["type"] == "extra_forbidden":
        raise InputError(f"{key} is not a known key. {suggest(path[0], kind.model_fields)}")
    if first["type"] == "missing":
        raise InputError(f"{key} is missing. Add it.")
    why = f"It must be a table: write [{key}]" if first["type"] in ("model_type", "dict_type") else first["msg"]
    for bound, words in (("le", "The limit is"), ("ge", "It must be at least")):
        if bound in first.get("ctx", {}):
            raise InputError(f"{key} cannot be {str(first['input'])[:60]}. {words} {first['ctx'][bound]:,}.")
    raise InputError(f"{key} cannot be {str(first['input'])[:60]!r}. {why}.")
