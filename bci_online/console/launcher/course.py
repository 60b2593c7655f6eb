"""One participant's course: what comes next, and the command that each step runs."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple

from bci_online.console.launcher import places
from bci_online.console.launcher.history import Entry, history, model_entry
from bci_online.console.launcher.lab import STARTER_PRESET, Lab, as_overrides
from bci_online.console.launcher.people import Person
from bci_online.storage.starter import STARTER, open_for_session
from drivers.errors import InputError

_SAME_VISIT = timedelta(hours=12)
_PER_COMPUTER = ("source.", "display.", "triggers.")  # what may have changed before a resume

Action = Literal["visit", "resume", "update", "calibrate", "wait"]


class Step(NamedTuple):
    """What the main button offers."""

    action: Action
    title: str
    reason: str


class Command(NamedTuple):
    """A `bci-online` command, with what the launcher says while it runs."""

    doing: str
    arguments: list[str]
    out: Path | None = None
    is_live: bool = False  # it has a console, and an operator who may be needed


class Course:
    """Reads the participant's folders once; make another after anything has changed."""

    def __init__(self, person: Person, lab: Lab, overrides: Sequence[str] = ()) -> None:
        self.person, self.lab, self._overrides = person, lab, overrides
        self.entries = history(person)
        self.visits = [entry for entry in self.entries if entry.kind == "visit"]
        self.models = [entry for entry in self.entries if entry.kind == "model"]
        config = lab.config(overrides)
        self._classes = frozenset(config.events.classes)
        self._is_rehearsal = bool(config.source.part.simulated)
        self.starter = lab.starter if self._starter_fits() else None
        self.model: str | None = self._best_model()

    def next_step(self) -> Step:
        number = len(self.visits) + 1
        last = self.visits[-1] if self.visits else None
        if any(entry.is_running for entry in self.entries):
            return Step("wait", "A session is under way", "Its console has the controls.")
        if last and last.can_resume and datetime.now().astimezone() - last.date < _SAME_VISIT:
            reason = f"It ended after {last.trials} trials, and goes on from there."
            return Step("resume", f"Resume visit {number - 1}", reason)
        if self._has_news():
            reason = "This trains the participant's own model on all of their visits so far."
            return Step("update", "Update the model", reason)
        return self.visit_step()

    def visit_step(self) -> Step:
        if self.model is None:
            reason = "This task needs a model of their own: a run without feedback trains one."
            return Step("calibrate", "Calibrate", reason)
        reason = "The console opens first, so that you can check the signal before the cues."
        if self.model == self.starter:
            reason = f"The starter model needs no calibration. {reason}"
        number = f"visit {len(self.visits) + 1}" if self.visits else "the first visit"
        return Step("visit", f"Start {number}", reason)

    def model_warnings(self) -> tuple[str, ...]:
        if self.model not in (None, self.starter):
            return model_entry(Path(str(self.model)), self.person).warnings
        return ()

    def visit(self) -> Command:
        out = places.new_path(self.person.folder, "session")
        arguments = ["run", *self._model_options(), *self._cue_options(), f"--out={out}"]
        return Command(f"Visit {len(self.visits) + 1} of {self.person.id}", arguments, out, True)

    def resume(self, entry: Entry) -> Command:
        keys = [x for x in (*self.lab.overrides(), *self._overrides) if x.startswith(_PER_COMPUTER)]
        arguments = ["run", f"--resume={entry.path}", *_set(keys)]
        return Command(f"{entry.title} of {self.person.id}", arguments, entry.path, True)

    def update(self) -> Command:
        if not (visits := self._teaching_visits()):
            raise InputError(f"{self.person.id} has no visit to learn from yet.")
        out = self._new_model(simulated=visits[0].simulated)
        task = [] if self.starter else [f"--config={self.lab.task}"]
        arguments = ["calibrate", *(str(each.path) for each in visits), *task, *_set(self._who())]
        return Command(f"Updating the model of {self.person.id}", [*arguments, f"--out={out}"], out)

    def calibrate(self, recordings: Sequence[str] = ()) -> Command:
        out = self._new_model(simulated=self._is_rehearsal and not recordings)
        options = self._task_options(live=not recordings)
        arguments = ["calibrate", *(recordings or self._cue_options()), *options, f"--out={out}"]
        return Command(f"Calibrating {self.person.id}", arguments, out, not recordings)

    def replay(self, recording: str, speed: str) -> Command:
        out = places.new_path(self.person.folder, "replay")
        options = [*self._model_options(live=False), f"--speed={speed}", f"--out={out}"]
        return Command(f"Replaying {Path(recording).name}", ["replay", recording, *options], out)

    def monitor(self) -> Command:
        return Command("Checking the signal", ["monitor", *self._signal_options()], is_live=True)

    def preflight(self) -> Command:
        arguments = ["doctor", *self._signal_options(), f"--out={self.lab.data_folder}"]
        return Command("Pre-flight check", arguments + ["--skip=display"] * (not self.lab.own_cues))

    def progress(self) -> Command:
        out = self.person.folder / "progress.html"
        arguments = ["report", *map(str, self.person.folders), "--progress", f"--out={out}"]
        side = self.person.settings.affected_side
        keys = as_overrides({"participant.affected_side": side}) if side else []
        return Command(f"Writing the progress of {self.person.id}", arguments + _set(keys), out)

    def export(self) -> Command:
        root = self.lab.bids_root
        arguments = ["export", *map(str, self.person.folders), f"--bids={root}"]
        arguments += ["--anonymise"] * self.lab.anonymise
        return Command(f"Exporting {self.person.id} to BIDS", arguments, root)

    def _starter_fits(self) -> bool:
        if not self.lab.task and self.lab.starter == STARTER:
            return True
        if self.lab.task and not self.lab.config_file:
            return self.lab.task == STARTER_PRESET
        try:
            open_for_session(self.lab.starter, self.lab.config_file, ())
        except InputError:
            return False
        return True

    def _best_model(self) -> str | None:
        """Return their newest model that beats chance, if possible one for the lab's task."""
        sound = [x for x in self.models if x.is_sound and (self._is_rehearsal or not x.simulated)]
        fitting = [x for x in sound if x.classes == self._classes]
        usable = fitting or ([] if self.lab.task else sound)
        return str(usable[-1].path) if usable else self.starter

    def _teaching_visits(self) -> list[Entry]:
        """A rehearsal with the simulated source never trains a real person's model."""
        return [x for x in self.visits if not x.simulated] or self.visits * self._is_rehearsal

    def _has_news(self) -> bool:
        visits = self._teaching_visits()
        if not visits:
            return False
        # A calibration's folder is named for the model that it made, which is dated before it.
        made = {f"{model.path.stem}-calibration" for model in self.models}
        is_learned = visits[-1].path.name in made
        return not is_learned and all(model.date < visits[-1].date for model in self.models)

    def _new_model(self, *, simulated: bool) -> Path:
        what = "simulated-model" if simulated else "model"
        return places.new_path(self.person.folder, what, places.MODEL_SUFFIX)

    def _who(self) -> list[str]:
        return as_overrides({f"participant.{key}": value for key, value in self.person.settings})

    def _keys(self, classes: frozenset[str] | None, *, live: bool) -> list[str]:
        keys = [x for x in self.lab.overrides(classes) if live or x.startswith("events.")]
        return _set([*keys, *self._overrides, *self._who()])

    def _task_options(self, *, live: bool = True) -> list[str]:
        return [f"--config={self.lab.task or STARTER_PRESET}", *self._keys(None, live=live)]

    def _model_options(self, *, live: bool = True) -> list[str]:
        if self.model is None:
            raise InputError("There is no model. Calibrate first, or choose a model file.")
        is_file = self.model != STARTER
        classes = model_entry(Path(self.model), self.person).classes if is_file else None
        file = [f"--config={self.lab.config_file}"] if self.lab.config_file else []
        return [f"--model={self.model}", *file, *self._keys(classes, live=live)]

    def _signal_options(self) -> list[str]:
        return self._model_options() if self.model else self._task_options()

    def _cue_options(self) -> list[str]:
        trials = [f"--trials={self.lab.trials}"] if self.lab.trials else []
        return trials + ["--no-stimulus"] * (not self.lab.own_cues)


def _set(overrides: Sequence[str]) -> list[str]:
    return [f"--set={each}" for each in overrides]
