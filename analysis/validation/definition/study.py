"""A study, resolved: every rung has its scenario, and every estimator what it sees there."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from analysis.validation.definition.schema import Estimand, EstimatorSpec, Feedback, Observe
from scenarios.definition.schema import Scenario, validate

STUDY = "study"  # the kind of its job and its folder
FEEDBACK, STAGES = "feedback", ("screen", "sobol", "map", "check")
CHOICE = "choice"  # the estimand of a menu of models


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

    def estimators_on(self, rung: Rung) -> dict[str, EstimatorSpec]:
        return {name: each for name, each in self.estimators.items() if each.rungs is None or rung.name in each.rungs}

    @staticmethod
    def seen_by(estimator: EstimatorSpec, rung: Rung) -> Observe:
        return Observe(**rung.observe.model_dump() | estimator.observe) if estimator.observe else rung.observe

    @cached_property
    def tree(self) -> dict[str, Any]:
        """All that the estimates depend on, for the manifest."""
        rungs = {
            name: vars(rung)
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
        rungs = {
            key: Rung(
                **rung
                | {
                    "observe": Observe(**rung["observe"]),
                    "scenario": rung["scenario"] and validate(rung["scenario"], key),
                }
            )
            for key, rung in tree["rungs"].items()
        }
        estimands = {key: Estimand(**each) for key, each in tree["estimands"].items()}
        estimators = {key: EstimatorSpec(**each) for key, each in tree["estimators"].items()}
        return cls(name, tree["description"], tree["replicates"], tree["seed"], rungs, estimands, estimators)
