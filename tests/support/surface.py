"""All that users' programs and files can lean on, as it is now. Run this file to add what is new to the promises.

Each function gives a list of entries for each subject. A change that would break a user makes an entry vanish.
"""

import inspect
import io
import json
import re
import sys
import tempfile
import textwrap
import tomllib
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Literal, get_args, get_origin

import pandas as pd
import pyarrow.parquet as pq
import typer

import evoind
from evoind.cli import app, invoke

PROMISED = Path(__file__).parents[1] / "evoind" / "promised"
STORED = Path(__file__).parents[1] / "data"
_OURS = ("evoind", "analysis", "scenarios", "simulator", "evoind_errors")
_MADE_BY_USERS = ("Firm", "IndustryModel")  # the other classes are only ever returned
_PRODUCTS = "product,owner_pre,owner_post,price,share,margin\nA,A,A,1,0.2,0.35\nB,B,A,1,0.3,0.38\nC,C,C,1,0.5,0.46\n"


def python():
    found = {"evoind": list(evoind.__all__)}
    for name in evoind.__all__:
        item = getattr(evoind, name)
        found |= _of_class(name, item) if inspect.isclass(item) else {f"{name}()": arguments(item)}
    return found


def _of_class(name, kind):
    ours = [each for each in kind.__mro__ if each.__module__.partition(".")[0] in _OURS]
    members = {key for each in ours for key in (*vars(each), *inspect.get_annotations(each))}
    members = sorted(key for key in members if not key.startswith("_") and not key.startswith("model_"))
    found = {name: members} | ({f"{name}()": arguments(kind)} if name in _MADE_BY_USERS else {})
    methods = {key: method for key in members if inspect.isfunction(method := getattr(kind, key, None))}
    return found | {f"{name}.{key}()": arguments(method) for key, method in methods.items()}


def arguments(function):
    """With its place, if an argument has one. The last entry vanishes if a new argument is required."""
    own = [each for name, each in inspect.signature(function).parameters.items() if name != "self"]
    entries = [
        f"{place}: " * (each.kind is each.POSITIONAL_OR_KEYWORD) + str(each.replace(annotation=each.empty))
        for place, each in enumerate(own, 1)
    ]
    loose = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [*entries, _needs(each.name for each in own if each.default is each.empty and each.kind not in loose)]


def _needs(names):
    return f"needs {' '.join(sorted(names)) or 'nothing'}"


def commands():
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        places = [each for each in command.params if each.param_type_name == "argument"]
        entries = [f"{place}: {each.name}" for place, each in enumerate(places, 1)]
        for each in command.params:
            if each not in places:
                entries += [
                    each.opts[0] + f"={each.default}" * (each.default not in (None, False)),
                    *each.secondary_opts,
                ]
        if command.params:
            entries.append(_needs(each.opts[0] for each in command.params if each.required))
        else:  # its flags come from its options, and show only in its help
            entries = re.findall(
                r"(?m)^  (--[\w-]+)", printed(name, *{"estimate": ["ols"], "audit": ["demand"]}.get(name, []), "--help")
            )
        found[name] = entries
    return found


def printed(*words):
    with redirect_stdout(out := io.StringIO()), redirect_stderr(err := io.StringIO()):
        assert invoke([str(word) for word in words]) == 0, err.getvalue()
    return out.getvalue()


def _fields(fields):
    entries = []
    for name, field in fields.items():
        plain = field.default is not None and isinstance(field.default, int | float | str)
        entries += [name + f"={field.default}" * plain, *(f"{name} can be {each}" for each in _words(field.annotation))]
    return [*entries, _needs(name for name, field in fields.items() if field.is_required())]


def _words(kind):
    return list(get_args(kind)) if get_origin(kind) is Literal else [w for each in get_args(kind) for w in _words(each)]


def scenario_keys():
    from scenarios.definition.schema import all_keys
    from scenarios.shipped import shipped_files

    tables = {}
    for key, field in all_keys({"firms": {}, "events": {"NAME": {}}}).items():
        table, _, leaf = key.rpartition(".")
        tables.setdefault(table or "top", {})[leaf] = field
    return {"shipped": list(shipped_files())} | {table: _fields(fields) for table, fields in tables.items()}


def study_keys():
    from analysis.validation.definition import schema
    from analysis.validation.definition.ladder import STEPS
    from analysis.validation.designed.designs import DESIGNED
    from analysis.validation.scoring import grading
    from analysis.validation.shipped import shipped_studies

    tables = {"top": schema.StudyFile, "observe": schema.Observe, "feedback": schema.Feedback}
    tables |= {f"{name}.NAME": kind for name, kind in schema.NAMED.items()}
    tables |= {f"settings of {name}": design.settings for name, design in DESIGNED.items()}
    names = {"shipped": list(shipped_studies()), "ladder": list(STEPS), "verdicts": list(grading.MEANINGS)}
    return names | {table: _fields(kind.model_fields) for table, kind in tables.items()}


def methods():
    from analysis.estimation.core.options import Options
    from analysis.estimation.estimator import implementation
    from analysis.estimation.mergers import MODELS
    from analysis.estimation.mergers.options import EstimatedOptions
    from analysis.estimation.registry import METHODS
    from analysis.facts.options import DescribeOptions

    shared = _fields(Options.model_fields)[:-1]
    found = {"the shared options": shared, "evoind describe": _fields(DescribeOptions.model_fields)}
    found["evoind merger"] = [f"MODEL can be {name}" for name in MODELS] + _fields(EstimatedOptions.model_fields)
    for name in METHODS:
        entries = _fields(implementation(name)[1].model_fields)
        if set(shared) <= set(entries):
            entries = ["the shared options", *(entry for entry in entries if entry not in shared)]
        found[name] = entries
    return found


@cache
def _outputs():
    """What a few small commands print and write: their JSON by command, and their columns by file."""
    small = "--replicates 3 --set run.periods=24 --workers 1 --no-report"
    lines = {
        "list": "list",
        "init": "init mine",
        "check": "check standard",
        "template": "template cluster",
        "run": f"run evolving-cournot --out run {small}",
        "sweep --dry-run": f"sweep paper-markup --dry-run {small}",
        "sweep --shard": f"sweep paper-markup --out shard --shard 1/2 {small}",
        "status": "status run",
        "export": "export run --table runs",
        "counterfactual": f"counterfactual textbook-cournot --nudge wage --out counterfactual {small}",
        "estimate": "estimate iv run --run 0 --formula log(quantity)~1+[log(price)~wage]",
        "describe": "describe run --draws 5",
        "merger": "merger pcaids products.csv --own-elasticity -3 --market-elasticity -1",
        "check STUDY": "check conduct --set ladder=false",
        "validate": "validate conduct-menu --out study --rung textbook --replicates 1 --workers 1 --no-report",
        "samples": "samples study",
    }
    ranges = 'extends = "standard"\n[sweep]\ndesign = "{}"\nsamples = 4\n[sweep.parameters]\n'
    ranges += '"demand.growth" = {{ low = 0, high = 0.02 }}\n"demand.noise" = {{ low = 0, high = 0.02 }}\n'
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("products.csv").write_text(_PRODUCTS)
        for design in ("sobol", "morris"):
            Path(f"{design}.toml").write_text(ranges.format(design))
            lines[f"sweep, {design}"] = f"sweep {design}.toml --out {design} {small}"
            lines[f"sensitivity, {design}"] = f"sensitivity {design} --outcome price --no-report"
        lines["sensitivity, pawn"] = "sensitivity sobol --outcome price --method pawn --no-report"
        documents = {name: json.loads(printed(*line.split(), "--json")) for name, line in lines.items()}
        documents["validate --feedback"] = evoind.read_validation(STORED / "format-1-feedback").feedback.to_dict()
        columns = {
            f"{part.parent.as_posix()}/": [f"{each.name}: {each.type}" for each in pq.read_schema(part)]
            for part in sorted(part for name in ("run", "sobol", "study") for part in Path(name).glob("*/*.parquet"))
        }
        for name in ("study/scores.csv", "study/choices.csv", "counterfactual/counterfactual/effects.csv"):
            columns[name] = list(pd.read_csv(name))
        for name in ("run/manifest.json", "study/manifest.json"):
            columns[name] = list(json.loads(Path(name).read_text(encoding="utf-8")))
    return documents, columns


# Keyed by names that the data give, with the same keys within each; and copies of a file, whose keys are listed apart.
_BY_NAME = ("coefficients", "derived", "diagnostics", "products", "indices", "screen", "monopolist_test")
_NOT_ENTERED = ("scenario", "study", "scenarios", "studies", "covariance", "tables", "elasticities", "diversion")


def _paths(document, prefix=""):
    for key, value in document.items():
        yield prefix + key
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _paths(value[0], f"{prefix}{key}[].")
        elif isinstance(value, dict) and value and key in _BY_NAME:
            yield from _paths(next(iter(value.values())), f"{prefix}{key}.NAME.")
        elif isinstance(value, dict) and key not in (*_NOT_ENTERED, "dropped", "parameters", "region"):
            yield from _paths(value, f"{prefix}{key}.")


def json_keys():
    return {name: list(_paths(document)) for name, document in _outputs()[0].items()}


def results():
    return _outputs()[1]


def attributes():
    """Those that only an instance shows."""
    study = evoind.read_validation(STORED / "format-1-feedback")
    estimate = evoind.estimate("ols", {"y": [1, 3, 2], "x": [1, 2, 3]}, "y ~ 1 + x")
    found = {"Estimate": estimate, "Validation.feedback": study.feedback}
    return {name: [key for key in dir(each) if not key.startswith("_")] for name, each in found.items()}


PARTS = {
    each.__name__: each
    for each in (python, attributes, commands, scenario_keys, study_keys, methods, json_keys, results)
}


def promised(part):
    return tomllib.loads((PROMISED / f"{part}.toml").read_text(encoding="utf-8"))


def broken(promises, now):
    lost = {name: [entry for entry in entries if entry not in now.get(name, ())] for name, entries in promises.items()}
    return {name: entries for name, entries in lost.items() if entries or name not in now}


def _add_what_is_new(part):
    path = PROMISED / f"{part}.toml"
    lists = promised(part) if path.exists() else {}
    for name, entries in PARTS[part]().items():
        lists[name] = list(dict.fromkeys([*lists.get(name, ()), *entries]))
    lines = ["# Promised for good: see test_promises.py. Entries are added, and never changed or removed."]
    for name, entries in lists.items():
        words = " ".join(json.dumps(entry, ensure_ascii=False).replace(" ", "\0") + "," for entry in entries)
        body = textwrap.wrap(words, 116, break_on_hyphens=False, break_long_words=False)
        whole = f'"{name}" = [{words.removesuffix(",")}]'
        lines += [whole] if len(whole) <= 120 else [f'"{name}" = [', *(f"    {line}" for line in body), "]"]
    path.write_text("\n".join(lines).replace("\0", " ") + "\n", encoding="utf-8")


if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        _add_what_is_new(part)
