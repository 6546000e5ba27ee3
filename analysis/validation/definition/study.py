"""A study, resolved: every rung has its scenario, and every estimator what it sees there."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from analysis.validation.definition.schema import Estimand, EstimatorSpec, Feedback, Observe
from scenarios.definition.schema import Scenario, validate

STUDY = "study"  # the kind of its job and its folder
FEEDBACK, STAGES = "feedback", ("screen", "sobol", "map", "check")
CHOICE = "choice"  # the estimand of a menu of models


class Origin(NamedTuple):
    """A rung's industry without its steps, and the keys that they then set."""

    scenario: Scenario
    keys: list[str]


@dataclass(frozen=True)
class Rung:
    """It has a `scenario`, or else designed `data`. `base` is the rung that it adds its `features` to."""

    name: str
    description: str
    observe: Observe
    scenario: Scenario | None = None
    base: str = ""
    features: list[str] = field(default_factory=list)
    true_conduct: str = ""
    data: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    origin: Origin | None = field(default=None, compare=False)  # not stored

    def seen_by(self, estimator: EstimatorSpec) -> Observe:
        return Observe(**self.observe.model_dump() | estimator.observe) if estimator.observe else self.observe


@dataclass(frozen=True)
class Study:
    name: str
    description: str
    replicates: int
    seed: int
    rungs: dict[str, Rung]
    estimands: dict[str, Estimand]
    estimators: dict[str, EstimatorSpec]  # each with its aims filled in
    feedback: Feedback | None = None

    @property
    def nulls(self) -> dict[str, float]:
        return {name: each.null for name, each in self.estimands.items()}

    def estimators_on(self, rung: Rung) -> dict[str, EstimatorSpec]:
        return {name: each for name, each in self.estimators.items() if each.rungs is None or rung.name in each.rungs}

    def views(self, rung: Rung) -> dict[str, Observe]:
        """What is seen of a rung, under its name; and under RUNG.ESTIMATOR, where an estimator sees other data."""
        seen = {f"{rung.name}.{name}": rung.seen_by(each) for name, each in self.estimators_on(rung).items()}
        return {rung.name: rung.observe} | {name: view for name, view in seen.items() if view != rung.observe}

    @cached_property
    def tree(self) -> dict[str, Any]:
        """All that the estimates depend on, for the manifest."""
        rungs = {
            name: {key: value for key, value in vars(rung).items() if key != "origin"}
            | {"observe": rung.observe.model_dump(), "scenario": rung.scenario and rung.scenario.as_tree()}
            for name, rung in self.rungs.items()
        }
        return {
            "description": self.description,
            "replicates": self.replicates,
            "seed": self.seed,
            "estimands": {name: each.model_dump(exclude_none=True) for name, each in self.estimands.items()},
            "estimators": {name: each.model_dump(exclude_none=True) for name, each in self.estimators.items()},
            "rungs": rungs,
        }

    @classmethod
    def from_tree(cls, name: str, tree: dict[str, Any]) -> "Study":
        rungs = {}
        for key, rung in tree["rungs"].items():
            scenario = rung["scenario"] and validate(rung["scenario"], key)
            rungs[key] = Rung(**rung | {"observe": Observe(**rung["observe"]), "scenario": scenario})
        estimands = {key: Estimand(**each) for key, each in tree["estimands"].items()}
        estimators = {key: EstimatorSpec(**each) for key, each in tree["estimators"].items()}
        return cls(name, tree["description"], tree["replicates"], tree["seed"], rungs, estimands, estimators)
