"""A form made from a settings model."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QWidget

from ...model.errors import HdrSenseError
from ...model.options import Model, extra
from .basics import Fold, Rows, column_in
from .fields import CheckField, ChoiceField, Field, SliderField, field_for


class ModelForm(QWidget):
    """A row for each field of a model, with its title, unit and tooltip; advanced ones are folded away.

    Parameters
    ----------
    model
        A model class whose fields all have defaults, or a value to start from. Fields without a row keep
        their values.
    kind
        Leave out the fields that do not apply to this kind of sensor.
    only, exclude
        Field names to keep or to leave out.
    choices
        For fields that should be a drop-down list although their type does not say so.
    sliders
        Names of bounded numbers that should be sliders.
    """

    changed = Signal()
    """The user edited a field. `value` may now raise."""

    def __init__(
        self,
        model: type[Model] | Model,
        *,
        kind: str | None = None,
        only: Collection[str] | None = None,
        exclude: Collection[str] = (),
        choices: Mapping[str, Sequence[Any]] | None = None,
        sliders: Collection[str] = (),
        advanced_title: str = "Advanced",
    ) -> None:
        super().__init__()
        self._base = model if isinstance(model, Model) else model()
        self.fields: dict[str, Field] = {}
        self._plain, self._folded = _Section(), _Section()
        self.advanced = Fold(advanced_title, self._folded)
        column_in(self, self._plain, self.advanced)

        for name, info in type(self._base).model_fields.items():
            wanted = name not in exclude and (only is None or name in only)
            if not wanted or extra(info, "hidden") or (kind and not self._base.applies(name, kind)):
                continue
            if choices and name in choices:
                field: Field | None = ChoiceField(info, list(choices[name]))
            else:
                field = SliderField(info) if name in sliders else field_for(info)
            if field is not None:
                self.fields[name] = field
                self._section_of(field).add(info.title or name, field)
                field.changed.connect(self.changed)
        self.advanced.setHidden(not any(extra(field.info, "advanced") for field in self.fields.values()))
        self.set_value(self._base)

    def value(self) -> Any:
        """The model as filled in. A bad entry raises an `HdrSenseError` that names its row."""
        changes = {}
        for name, field in self.fields.items():
            try:
                value = field.value()
            except HdrSenseError as error:
                raise self._refusal(field, f"{field.info.title}: {error}") from None
            if value != getattr(self._base, name):
                changes[name] = value
        try:
            return self._base.replace(**changes) if changes else self._base
        except HdrSenseError as error:
            name, _, rest = str(error).partition(" ")
            if name not in self.fields:
                raise
            raise self._refusal(self.fields[name], f"{self.fields[name].info.title} {rest}") from None

    def set_value(self, model: Model) -> None:
        """Show another value, without a `changed` signal."""
        self._base = model
        for name, field in self.fields.items():
            field.set_value(getattr(model, name))

    def show_field(self, name: str, visible: bool) -> None:
        """Hide a row while it does not matter. It keeps its value."""
        self._section_of(self.fields[name]).show_field(self.fields[name], visible)

    def _section_of(self, field: Field) -> "_Section":
        return self._folded if extra(field.info, "advanced") else self._plain

    def _refusal(self, field: Field, message: str) -> HdrSenseError:
        if extra(field.info, "advanced"):
            self.advanced.set_open(True)
        return HdrSenseError(message)


class _Section(QWidget):
    """Labelled rows, then tick boxes in two columns."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = Rows()
        self._ticks = QGridLayout()
        layout = column_in(self, self._rows)
        layout.addLayout(self._ticks)

    def add(self, title: str, field: Field) -> None:
        if isinstance(field, CheckField):
            self._ticks.addWidget(field, *divmod(self._ticks.count(), 2))
        else:
            self._rows.add(title, field)

    def show_field(self, field: Field, visible: bool) -> None:
        if isinstance(field, CheckField):
            field.setVisible(visible)
        else:
            self._rows.show_row(field, visible)
