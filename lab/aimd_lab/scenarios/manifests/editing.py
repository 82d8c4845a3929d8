"""A user's manifest with other settings: what it would mean, its text, and the difference."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from aimd_lab.scenarios.manifests import read_manifest
from aimd_lab.scenarios.manifests.documents import (
    ManifestText,
    cleaned,
    json_documents,
    parse_documents,
    read_text,
)
from aimd_lab.scenarios.manifests.settable import SettableField, Written, settable_field
from aimd_lab.scenarios.manifests.text_edits import text_with_value, value_at, with_value
from aimd_shared.errors import AimdError, SettingError, shown
from aimd_shared.scenario import Scenario


class FieldChange(NamedTuple):
    field: SettableField
    new: Written

    @property
    def old(self) -> Written | None:
        return None if self.field.current is None else self.field.spell(self.field.current)


class EditableManifest:
    """The manifest of a scenario. The file is read once, and is never written."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.scaling is not None and scenario.scaling.manifest is not None
        self.path = Path(scenario.scaling.manifest)
        self._scenario = scenario
        self._reading = read_manifest(scenario)
        self._saved = read_text(self.path)
        self._documents = parse_documents(self._saved.text)

    @property
    def is_json(self) -> bool:
        return bool(json_documents(cleaned(self._saved.text)))

    def current(self, key: str) -> Any:
        field = settable_field(self._reading, key)
        return field.current if field else None

    def why_not_settable(self, key: str, values: Sequence[Any]) -> str | None:
        """None if the manifest can hold the setting, and choosing among `values` there has an effect."""
        autoscaler = self._reading.autoscaler
        if settable_field(self._reading, key) is None:
            kind = f"{autoscaler['kind']} of {autoscaler['apiVersion']}"
            return f"{self.path.name} has no field for it: it is a {kind}"
        given = self._scenario.scaling and self._scenario.scaling.options
        changed = [changes for value in values if (changes := self.changes_for({key: value}))]
        if given and changed and all(self.scenario_with(each) == self._reading.scenario for each in changed):
            return f"[scaling] options sets it, and wins over {self.path.name}"
        return None

    def changes_for(self, setting: Mapping[str, Any]) -> list[FieldChange]:
        """A value that the manifest has already, or gets by default, needs no change."""
        changes = []
        for key, value in setting.items():
            field = settable_field(self._reading, key)
            assert field is not None
            try:
                change = FieldChange(field, field.spell(value))
            except (TypeError, ValueError, OverflowError):
                raise SettingError(f"{key} must be a number, got {shown(value)}") from None
            if change.new != change.old:
                changes.append(change)
        return changes

    def scenario_with(self, changes: Sequence[FieldChange]) -> Scenario:
        """With the changed manifest read in, so that what is simulated is what would be applied."""
        return read_manifest(self._scenario, self._documents_with(changes)).scenario

    def text_with(self, changes: Sequence[FieldChange]) -> ManifestText:
        text = self._saved.text
        for field, new in changes:
            text = text_with_value(text, (*self._reading.route, *field.route), field.wrap(new), field.before)
        try:
            is_right = parse_documents(text) == self._documents_with(changes)
        except SettingError:
            is_right = False
        if not is_right:
            wanted = ", ".join(f"{change.field.name} to {change.new}" for change in changes)
            raise AimdError(f"cannot edit {self.path} without changing something else in it; set {wanted}")
        return self._saved._replace(text=text)

    def diff_with(self, changes: Sequence[FieldChange]) -> str:
        """A unified diff, as `patch` takes it. Empty if nothing changes."""
        texts = (self._saved.text, self.text_with(changes).text)
        old, new = (re.findall(r"[^\n]*\n|[^\n]+", text) for text in texts)
        lines = difflib.unified_diff(old, new, f"a/{self.path.name}", f"b/{self.path.name}")
        return "".join(
            line if line[-1] == "\n" else f"{line}\n\\ No newline at end of file\n" for line in lines
        )

    def notes_on(self, changes: Sequence[FieldChange]) -> list[str]:
        """What else follows from these changes in a real cluster."""
        notes = []
        before, after = (each.scaling for each in (self._reading.scenario, self.scenario_with(changes)))
        assert before is not None and after is not None
        if "behavior" in (after.options or {}).keys() - (before.options or {}).keys():
            notes.append(
                "The manifest had no `behavior`. With one, an HPA follows slightly different rules for "
                "scaling up too. The figures include that."
            )
        revision = value_at(self._reading.autoscaler, ("spec", "template", "metadata", "name"))
        if changes and revision:
            notes.append(
                f"The template is named {shown(revision)}. Knative takes a changed template only under a new "
                "name, so change that too."
            )
        return notes

    def _documents_with(self, changes: Sequence[FieldChange]) -> list[Any]:
        documents: list[Any] = self._documents
        for field, new in changes:
            documents = with_value(documents, (*self._reading.route, *field.route), field.wrap(new))
        return documents
