"""A study to edit: its own file, and then every key that a study can have."""

from pathlib import Path

from analysis.validation.definition.ladder import STEPS, USUAL_STEPS
from analysis.validation.definition.loading import find_study, load_study
from analysis.validation.shipped import shipped_studies
from evoind_errors import log
from scenarios.definition.text import read_text

_OPENING = """\
# An evoind study. Edit it, then:
#   evoind check {file}
#   evoind validate {file} --out results
# Every key that a study can have is at the end.
"""

KEYS = f"""\
description = "One line"
scenario = "textbook-cournot"      # A shipped name, or a path from this file
replicates = 1000                  # On each rung
seed = 1
ladder = true                      # Or false, or a list of some steps:
                                   # {", ".join(list(STEPS)[:4])},
                                   # {", ".join(list(USUAL_STEPS)[4:])},
                                   # and, only if listed, {", ".join(step for step in STEPS if step not in USUAL_STEPS)}

[changes]                          # To the scenario, on every rung
"run.periods" = 120

[observe]                          # What the estimators get
table = "industry"                 # Or "firms"
columns = ["price", "quantity", "wage", "shifter"]
first = 21                         # The first period seen
last = 120                         # The last
frequency = "quarterly"            # Or "annual"
survivors = false                  # Of the firms, only those that are there at the end
noise = {{ price = 0.01 }}           # Measurement error: the standard deviation of the log
added_noise = {{ shifter = 0.01 }}   # The same in the column's own units
# carry = {{ file = "mine.csv", columns = ["winter"], time = "date" }}   # Your own columns, from a file or as lists
derive = {{ revenue = "price * quantity" }}   # New columns, from the others
rename = {{ revenue = "turnover" }}  # Last, the names that your formula uses

[estimands.elasticity]             # A true quantity
truth = "demand_elasticity"        # A column, a scenario's key, an expression of them, or a number
table = "industry"                 # Or "firms": the rows that it is the mean of
where = "period > 40"              # Only these rows
# weights = "revenue"              # Of those rows
# total = true                     # Their sum, in place of their mean
# without = ["merger"]             # Events left out of a second run, whose columns are NAME_without
null = 0.0                         # The value that is tested
tolerance = 0.05                   # A bias that would not matter

[estimands.residual]               # Or the result of a counterfactual
measure = "residual_elasticity"
nudge = "all"                      # Or "wage" or "materials"
# without = "cartel"               # In place of a nudge, the event to leave out
firms = [1]                        # Whom the nudge hits
groups = ["imitator"]
period = 61                        # When
rise = 0.01
horizon = [1, 4]                   # One, or the first and the last; if absent, the periods seen

[estimators.iv]                    # Further keys are the method's options, or your function's arguments
method = "iv"                      # See `evoind estimate --help`
# function = "mine"                # In place of a method, your own, from --plugin FILE
formula = "log(quantity) ~ 1 + shifter + [log(price) ~ wage]"
aims = {{ elasticity = "log(price)" }}   # ESTIMAND = the estimate's name, or an expression of estimates
observe = {{ first = 41 }}           # Where it sees other data than the rest
replicates = 100                   # Fewer, for a slow one
rungs = ["textbook"]               # Only these

[rungs.monopoly]                   # A rung of your own. Under a step's name, it adjusts that step
description = "One line"
scenario = "textbook-cartel"
add = ["technical-change"]         # Steps of the ladder
changes = {{ "demand.noise" = 0.03 }}
observe = {{ last = 80 }}
ladder = false                     # Or true, or some steps, to rise from this rung too
true_conduct = "cartel"            # The right answer for a menu; if absent, the pricing rule
# data = "matsumura-otani"         # In place of a scenario, a published design
# settings = {{ sigma = 0.5 }}       # And its settings

[feedback]                         # For --feedback
rung = "textbook"                  # The error to explain
estimator = "iv"
estimand = "elasticity"
parameters = {{ "demand.noise" = {{ low = 0.01, high = 0.05 }}, "wage.common" = {{ low = 0.02, high = 0.2 }} }}
trajectories = 16                  # Of the Morris screen
keep = 3                           # Parameters that go on to the Sobol design
samples = 128                      # Of that design
replicates = 20                    # At each point
coverage = 0.9                     # The least that counts as trustworthy
checks = 50                        # Fresh points on which the trusted region is checked
"""


def commented_study(source: str, path: Path) -> str:
    original = find_study(source)
    if original not in shipped_studies().values():
        load_study(original)
        if original.resolve().parent != path.resolve().parent:
            log.warning(f"Any path in {original} starts from its folder. Mend those in {path}.")
    keys = "".join(f"# {line}".rstrip() + "\n" for line in KEYS.splitlines())
    reference = f"# ---- Every key, with an example. The first five go above any [table]. ----\n{keys}"
    opening = _OPENING.format(file=" ".join(str(path).split()))
    lines = read_text(original).replace(reference, "").strip().splitlines()
    own = lines[_OPENING.count("\n") :] if lines[0] == opening.partition("\n")[0] else lines
    return "\n".join([opening, "\n".join(own).strip() + "\n", reference])
