"""What a stage declares about itself: its parameters, the code that it loads, and its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tsrflow.core.workspace import Workspace

# Fingerprints hold this number instead of this module's code. Raise it if results would change.
CODE_VERSION = 1


@dataclass(frozen=True)
class Stage:
    """Each module in `tsrflow/stages/` assigns one of these to `STAGE`.

    The arguments must be literals. The runner reads them from the module's source, because
    importing the module takes seconds and the stage may well be skipped. A test holds dvc.yaml to
    the declarations.

    In any of the texts, `{name}` stands for the name of the stage's entry in params.yaml. Outside
    `outputs` and `in_git`, any other `{key}` stands for that entry's value.

    Attributes:
        outputs: The path of each output within the workspace, under a short name.
        in_git: Folders that the stage adds files to, and that git tracks. To DVC they are outputs,
            so that the stage reruns if git changes them, but they are never cached or replaced.
        section: The section of params.yaml for whose entries the stage runs, once each. None for
            a stage that runs once.
        params: The keys of params.yaml that the stage may read. `@` is the stage's own entry,
            and `*` is every entry of a section.
        needs: Outputs of earlier stages. If one of them was skipped, this stage is skipped too.
        files: Patterns for files of the workspace that the stage reads if they exist, and that
            dvc.yaml therefore cannot name. The stage's fingerprint holds their digests.
        models: The models whose architectures the stage loads. A system stands for its two
            parts, and `*` for all models.
        code: Code that the stage loads by a computed name, which no import statement shows.
            Each item is `module:name`, a whole `module`, or `package.*` for all of its modules.
        code_if_set: Such code, by the key of the entry that turns it on by not being `none`.
    """

    outputs: Mapping[str, str]
    in_git: Sequence[str] = ()
    section: str | None = None
    params: Sequence[str] = ()
    needs: Sequence[str] = ()
    files: Sequence[str] = ()
    models: Sequence[str] = ()
    code: Sequence[str] = ()
    code_if_set: Mapping[str, str] = field(default_factory=dict)

    def paths(self, workspace: Workspace, name: str = "") -> dict[str, Path]:
        """Return the path of each output for the entry `name`, under its short name."""
        return {key: workspace.root / path.format(name=name) for key, path in self.outputs.items()}
