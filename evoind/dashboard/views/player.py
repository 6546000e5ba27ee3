"""Play, pause, step and reset, which are Mesa's own controller, and the timeline."""

import time
from collections.abc import Callable
from typing import Any

import solara
from mesa.visualization import Slider
from mesa.visualization.solara_viz import ModelController, UserInputs
from mesa.visualization.utils import force_update, update_counter

from evoind.dashboard.session import Session
from evoind.dashboard.views.parts import Slide, box

_SPEED = Slider("Speed", 8, 1, 20)  # quarters a second
_LEAST_REST = 0.02  # seconds, in which a click on Pause can get through


def act(action: Callable[..., None], *arguments: Any, **options: Any) -> None:
    """Do something to a session, and draw its tab again."""
    action(*arguments, **options)
    force_update()


class Playhead:
    """The session as the controller sees a model: it calls `step`, reads `running`, and resets by making another."""

    def __init__(self, session: Session, speed: solara.Reactive[int], reset: bool = False) -> None:
        self._session, self._speed, self._last_step = session, speed, 0.0
        self.running = True
        if reset:
            act(session.reset)

    def step(self) -> None:
        # The wait is here and not in the controller, which after its wait would step a run that was just reset.
        resets = self._session.resets
        time.sleep(max(self._last_step + 1 / self._speed.value - time.monotonic(), _LEAST_REST))
        self._last_step = time.monotonic()
        with self._session.lock:
            if resets == self._session.resets:
                self._session.step()
            self.running = self._session.running


@solara.component
def Player(session: Session) -> Any:
    update_counter.get()
    speed = solara.use_reactive(_SPEED.value)
    playhead = solara.use_reactive(solara.use_memo(lambda: Playhead(session, speed), []))
    # Once a run has ended the controller offers only Reset, so going back in time takes a new one.
    controllers = solara.use_ref(0)
    if session.running and not playhead.value.running:
        playhead.value.running = True
        controllers.current += 1
    anew = solara.use_memo(lambda: {"session": session, "speed": speed, "reset": True}, [])
    controller = ModelController(
        playhead,
        model_parameters=anew,
        play_interval=solara.use_reactive(0),
        render_interval=solara.use_reactive(1),
        use_threads=solara.use_reactive(False),
    )
    horizon, unit = session.setup.scenario.run.periods, session.setup.unit.capitalize()
    overshot = solara.use_reactive(0)  # a run that ends early takes the handle back

    def jump(period: float) -> None:
        act(session.go_to, int(period))
        overshot.value += session.period != period

    timeline = Slide(unit, session.period, (0, horizon, 1), jump).key(f"timeline-{overshot.value}")
    pace = solara.use_memo(lambda: UserInputs({"speed": _SPEED}, lambda name, value: speed.set(value)), [])
    return box(
        "player",
        box(
            "controller" if session.running else "controller ended", controller.key(f"controller-{controllers.current}")
        ),
        box("timeline", box("clock", f"{unit} {session.period} of {horizon}"), timeline),
        box("speed", pace),
    )
