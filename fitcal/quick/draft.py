"""A config under construction, which remembers the flag or the assumption behind each of its lines."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from fitcal import saving, units
from fitcal.analysis.building import build_graph
from fitcal.analysis.evaluation import Evaluation
from fitcal.config.document import Document, Key, parse_document
from fitcal.config.paths import rewrite_paths
from fitcal.config.stated import parse_stated
from fitcal.errors import FitcalError, Problem, error, quoted
from fitcal.filenames import legible, path_from
from fitcal.quick.flags import Flag, Flags
from fitcal.storage.folder import hand_over
from fitcal.storage.outline import UNWORDED
from fitcal.storage.record import Record

CONFIG = "analysis.yaml"
_HEADER = "# Written by 'fitcal {command}' {seal}. Edit it, and run it with 'fitcal run'.\n"
_COMMENT_COLUMN = 36
# The order of the keys in the file. Any other comes after the title.
_SECTIONS = {"title": -1, "inputs": 1, "correlations": 2, "fits": 3, "series": 3, "derived": 4}
_RESULTS = {
    "y": "Y-factor",
    "t_sys": "system temperature",
    "t_rx": "receiver temperature",
    "noise_figure": "noise figure",
    "rise": "fractional rise in power on the source",
    "flux_seen": "flux density that reaches the beam",
    "t_source": "source's antenna temperature",
    "gain": "antenna's gain",
    "efficiency": "aperture efficiency",
    "sefd": "system equivalent flux density",
    "g_over_t": "figure of merit G/T",
    "sefd_scale": "true SEFD over that in the ANTAB file",
    "amplitude_scale": "station's factor on each of its baselines",
}


@dataclass
class Draft:
    """The config of one quick `command`, to be saved in `folder`.

    `data` is the config so far. It names files by paths from the working directory, which are made relative to
    `folder` as it is written. `overrides` are from --set. `comments` go at the ends of its lines, and `assumptions`
    are the sentences that tell the user what was chosen for them.
    """

    command: str
    flags: Flags
    folder: Path
    overrides: Mapping[str, Any] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    comments: dict[Key, str] = field(default_factory=dict)
    origins: dict[Key, str] = field(default_factory=dict)  # the flag that a line came from
    assumptions: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    trials: dict[str, Evaluation] = field(default_factory=dict)  # so that none is run twice
    has_paired_spectra: bool = False

    @property
    def path(self) -> Path:
        return self.folder / CONFIG

    @property
    def source(self) -> str:
        return saving.source_digest(self.command, self.flags.file, self.folder)

    def put(self, dotted: str, value: Any, comment: str = "", *, flag: str = "") -> None:
        """Set `a.b.c`, unless `value` is None."""
        if value is None:
            return
        key, node = tuple(dotted.split(".")), self.data
        for part in key[:-1]:
            node = node.setdefault(part, {})
        node[key[-1]] = legible(value) if dotted == "title" and isinstance(value, str) else value
        self.comments |= {key: comment} if comment else {}
        self.origins |= {key: flag} if flag else {}

    def derive(self, dotted: str, formula: str | None, unit: str = "", *, flag: str = "") -> None:
        """Add a derived result, unless it has no `formula`. Its description is that which `_RESULTS` has for its name."""
        if formula is not None:
            entry = {"formula": formula, "unit": unit, "description": _RESULTS[dotted.rpartition(".")[2]]}
            self.put(dotted, {key: text for key, text in entry.items() if text})
            self.origins |= {(*dotted.split("."), *key): flag for key in ((), ("formula",)) if flag}

    def lead_with(self, *names: str) -> None:
        """Make the answers those of these derived results that the config has."""
        self.put("answers", [name for name in names if name in self.data["derived"]])

    def assume(self, sentence: str) -> None:
        self.assumptions.append(sentence)

    def caution(self, sentence: str) -> None:
        """An assumption that may bias the answers by an amount that no budget holds. The terminal always shows it."""
        self.assume(sentence)
        self.cautions.append(sentence)

    def measured(self, name: str, meaning: str, text: str | None = None, flag: Flag | None = None) -> str:
        """Add the input `name` from a flag, and return the name.

        The flag is the one of that name, unless `flag` or `text` says otherwise. A value with no uncertainty gets the
        flag's default one, as an assumption.
        """
        flag, text = flag or self.flags.about(name), str(getattr(self.flags, name)) if text is None else text
        with at_flag(flag.name):
            stated, wanted = parse_stated(text), parse_stated(flag.example).unit
            if not units.equivalent(stated.unit, wanted):
                found = "has no unit" if stated.written is None else "is in the wrong kind of unit"
                raise error(f"{quoted(text)} {found}", f"Write it like '{flag.example}'.")
        if stated.u is None and flag.u is not None and (stated.value or "%" not in flag.u):
            # After a percentage, an uncertainty in % would be read as absolute.
            text = f"{stated.value / 100:.12g}" if stated.written == units.PERCENT else text
            text, meaning = f"{text} +/- {flag.u}", f"{meaning}; the uncertainty is assumed"
            self.assume(
                f"{name} is uncertain by {flag.u}, {flag.why}. State your own as in {flag.name} '{flag.example}'."
            )
        self.put(f"inputs.{name}", text, meaning, flag=flag.name)
        return name

    def guessed(self, name: str, text: str, meaning: str, why: str) -> str:
        """Add the input `name` as the assumed value `text`, because its flag was not given; and return the name."""
        flag = self.flags.about(name)
        self.assume(
            f"{name}, {meaning}, is {text}: {why}. State your own as in {flag.name} '{flag.example}'."
        )
        self.put(f"inputs.{name}", text, f"{meaning}; assumed")
        return name

    def planck_frequency(self, text: str | None) -> str | None:
        """Add the input that asks for Planck's correction and return its name, or say that there is none."""
        if text is None:
            self.assume(
                "Temperatures have no Planck correction, which matters above 30 GHz. --frequency adds it."
            )
            return None
        return self.measured("frequency", "the frequency; it asks for Planck's correction", text)

    def text(self) -> str:
        """The YAML, under a header with a place for the seal that shows later whether it has been edited."""
        data = dict(sorted(self.data.items(), key=lambda item: _SECTIONS.get(item[0], 0)))
        yaml, stream = YAML(pure=True), io.StringIO()
        yaml.width = 1000
        yaml.dump(
            self._commented(rewrite_paths(data, lambda file: path_from(self.folder, Path(file))), ()), stream
        )
        body = re.sub(r"(?m)^(?=(inputs|fits|series|derived):)", "\n", stream.getvalue())
        return _HEADER.format(command=self.command, seal=saving.SEAL) + body

    def _commented(self, node: Any, key: Key) -> Any:
        if not isinstance(node, dict):
            return node
        mapping = CommentedMap({name: self._commented(value, (*key, name)) for name, value in node.items()})
        for name in node:
            if comment := self.comments.get((*key, name)):
                mapping.yaml_add_eol_comment(comment, name, _COMMENT_COLUMN)
        return mapping

    def document(self) -> Document:
        """The config as it will be once it is saved, but with paths that hold before its folder exists."""
        document = parse_document(saving.encoded(self.text()), self.path)
        document.data = rewrite_paths(document.data, lambda file: path_from(Path(), self.folder / file))
        document.folder = Path()
        for key, value in self.overrides.items():
            document.override(key, value)
        return document

    def finish(self) -> Path:
        """Check the config, write the overrides into it, and save it."""
        with self.blaming_flags():
            build_graph(document := self.document())
        for key, value in document.overrides.items():
            self.put(key, value)
            self.comments[tuple(key.split("."))] = "from --set"
        if "answers" in self.data and "answers" not in document.overrides:  # a result that is added is wanted
            added = [key.split(".")[1] for key in document.overrides if key.startswith("derived.")]
            self.data["answers"] = list(dict.fromkeys([*self.data["answers"], *added]))
        self.assumptions += [
            f"--set has replaced {key}, whatever is said of it above." for key in document.overrides
        ]
        self.overrides = {}
        return self.save()

    def explained(self, record: Record) -> Record:
        """The result of this config, with its assumptions. An input that has no description gets its comment for one."""
        for name, entry in record.overall.items():
            if (comment := self.comments.get(("inputs", name))) and entry.description.startswith(UNWORDED):
                entry.description = (
                    comment.partition(";")[0].removeprefix("the ").replace("from --set", "an input")
                )
                record.quantities[name] = entry
        return record.with_summary(notes=self.assumptions + record.summary.notes)

    def check_replaceable(self) -> None:
        """A config that the user has written or edited is never overwritten."""
        mark, content = saving.read_seal(self.path)
        if self.path.exists() and not (mark.content and mark.content == content):
            mend = f"Run it with 'fitcal run {self.path}', or choose another folder with --out."
            raise error(f"{self.path} has edits of yours, which this command would overwrite", mend)

    def save(self) -> Path:
        """The config of another data file is kept with its results."""
        self.check_replaceable()
        found = saving.standing(*saving.read_seal(self.path), self.source)
        if self.path.exists() and found is not saving.Standing.OWN:
            hand_over(self.folder, CONFIG, self.source, f"{self.path} {found.value}")
        saving.save({self.path: saving.sealed(self.text(), self.source)})
        return self.path

    @contextmanager
    def blaming_flags(self) -> Iterator[None]:
        """Place an error in the config at the flag that it came from; if none did, save the config to be mended."""
        try:
            yield
        except FitcalError as failure:
            lines = parse_document(saving.encoded(self.text()), self.path).lines
            flag_at: dict[int | None, str] = {lines[key]: flag for key, flag in self.origins.items()}
            problems = [self._blamed(problem, flag_at) for problem in failure.problems]
            if any(problem.file == str(self.path) for problem in problems):
                self.save()
            raise FitcalError(problems) from None

    def _blamed(self, problem: Problem, flag_at: Mapping[int | None, str]) -> Problem:
        if problem.file != str(self.path):
            return problem
        if problem.line in flag_at:
            message = re.sub(r"^(inputs|fits|series|derived)[\w.]*: ", "", problem.message)
            return Problem(message, problem.mend, flag_at[problem.line])
        return replace(problem, mend=f"{problem.mend} Then: fitcal run {self.path}".strip())


@contextmanager
def at_flag(name: str) -> Iterator[None]:
    """Errors in the block that have no place of their own are placed at the flag `name`."""
    try:
        yield
    except FitcalError as failure:
        raise FitcalError(p if p.file else replace(p, file=name) for p in failure.problems) from None


def both_or_neither(**flags: object) -> None:
    if len({value is None for value in flags.values()}) > 1:
        raise error(f"--{' and --'.join(flags)} go together".replace("_", "-"), "Give both, or neither.")


def one_of(**flags: object) -> None:
    """Refuse all but exactly one of some alternative flags. `t_sys` stands for --t-sys, and `FILE` for the argument."""
    names = [name if name.isupper() else "--" + name.replace("_", "-") for name in flags]
    given = [name for name, value in zip(names, flags.values(), strict=True) if value is not None]
    if len(given) > 1:
        raise error(f"{' and '.join(given)} cannot go together", "Keep one.")
    if not given:
        raise error(f"{' or '.join(names)} is needed", "Add one; --help explains them.")
