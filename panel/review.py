"""Steps through the sheets of a registered archive, from the one that most needs a look."""

from __future__ import annotations

import html
import os
from typing import Any

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QFileDialog

from ..algorithms.shared.layers import file_of
from ..algorithms.shared.translation import tr
from ..core.errors import InputError
from ..core.progress import Progress
from ..geo.archive.fixing import Reviewed, accept_sheet, fix_sheet, reference_of, sheets_of
from ..geo.archive.job import LEFT_ALONE
from ..geo.registration.extras import Findings
from ..geo.registration.interactive import Session
from ..geo.registration.placing import Marks, Placing
from ..geo.stack.entry import Outcome
from ..geo.transforms.file import load_transform
from .editor import State
from .table import length


class Review:
    def __init__(self, panel: Any) -> None:
        """`panel` is the `Panel` that holds this review."""
        self._panel, form = panel, panel.form
        self._folder, self._at = "", 0
        self.sheets: list[Reviewed] = []
        """In the order that they had when the review began, so that a fix does not shuffle them."""
        self._stored: State | None = None
        self._note = ""
        form.open_archive.clicked.connect(self._choose)
        form.back.clicked.connect(lambda: self._go(self._at - 1))
        form.skip.clicked.connect(lambda: self._go(self._at + 1))
        form.accept.clicked.connect(self._accept)
        form.fix.clicked.connect(self._fix)
        form.leave.clicked.connect(panel.close_scan)

    def _choose(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self._panel, tr("The output folder of an archive")):
            self.begin(folder)

    def begin(self, folder: str) -> None:
        panel = self._panel
        chosen = panel.form.reference.currentLayer()
        try:
            sheets, reference = sheets_of(folder), _in_project(reference_of(folder))
        except InputError as error:
            panel.fail(str(error))
            return
        panel.close_scan()
        panel.form.reference.setLayer(chosen if reference is None else reference)
        self._folder, self.sheets = folder, sheets
        if sheets:
            self._go(next((at for at, sheet in enumerate(sheets) if not sheet.reviewed), 0))

    def end(self) -> None:
        self.sheets, self._stored = [], None

    def reopen(self) -> bool:
        """Whether a review is on."""
        if self.sheets:
            self._go(self._at)
        return bool(self.sheets)

    def keys(self) -> dict[Any, Any]:
        form, keys = self._panel.form, Qt.Key
        buttons = {keys.Key_A: form.accept, keys.Key_F: form.fix, keys.Key_N: form.skip, keys.Key_P: form.back}
        return buttons if self.sheets else {}

    def enable(self) -> None:
        panel, form = self._panel, self._panel.form
        form.reviewing.setVisible(bool(self.sheets))
        for widget in (form.saving, form.cut):
            widget.setVisible(not self.sheets)
        if not self.sheets:
            return
        sheet, state = self.sheets[self._at], panel.editor.state if panel.editor else None
        is_stored, done = state is self._stored, sum(one.reviewed for one in self.sheets)
        heading = tr("{} of {}: <b>{}</b>").format(self._at + 1, len(self.sheets), html.escape(sheet.name))
        form.sheet.setText(f"{heading}{' ✓' * sheet.reviewed} ({tr('{} accepted').format(done)})")
        form.back.setEnabled(self._at > 0 and not panel.is_writing)
        form.skip.setEnabled(self._at + 1 < len(self.sheets) and not panel.is_writing)
        form.accept.setEnabled(bool(sheet.output) and is_stored and not panel.is_writing)
        form.fix.setEnabled(bool(state and state.placing) and not is_stored and not panel.worker.is_busy)

    def status(self, state: State) -> tuple[str, ...] | None:
        """What the archive's run said, while the sheet is as that left it."""
        if not self.sheets or state is not self._stored:
            return None
        sheet = self.sheets[self._at]
        if not sheet.output:
            return (
                "bad",
                tr("Not placed."),
                sheet.reason.partition(". ")[0],
                tr("Add two points, or move it."),
                self._note,
            )
        within = tr("Within about {} m.").format(length(sheet.accuracy_m)) if sheet.accuracy_m else ""
        is_good = sheet.outcome is Outcome.REGISTERED and not sheet.reason
        headline = tr("Placed." if sheet.outcome is Outcome.REGISTERED else "Placed, but unverified.")
        return "good" if is_good else "doubtful", f"{headline} {within}", sheet.reason, self._note

    def _go(self, at: int, note: str = "") -> None:
        panel, sheet = self._panel, self.sheets[at]
        self._at, self._stored, self._note = at, None, note
        scan = QgsRasterLayer(sheet.source, sheet.name)
        panel.form.reviewing.setFocus()
        if not (panel.edit(scan, panel.form.reference.currentLayer()) and panel.editor):
            return
        editor = panel.editor
        if editor.state.marks != Marks():  # a fix that was begun earlier
            editor.resume()
        else:
            try:
                self._stored = State(placing=Placing(load_transform(sheet.transform)) if sheet.transform else None)
            except InputError as error:
                self._stored, self._note = State(), str(error)
            editor.state = self._stored
        panel.refresh()
        panel.show_scan()

    def _accept(self) -> None:
        try:
            accept_sheet(self._folder, self.sheets[self._at].source)
            self._go_on([])
        except InputError as error:
            self._panel.fail(str(error))

    def _fix(self) -> None:
        folder, source, before = self._folder, self.sheets[self._at].source, _dates()

        def work(session: Session, findings: Findings, marks: Marks, progress: Progress) -> Reviewed:
            return fix_sheet(folder, source, session.points_file(findings, marks), progress)

        def done(sheet: Reviewed, warnings: list[str]) -> None:
            for key, _date in _dates().items() - before.items():  # the mosaic and the footprints, wherever they lie
                QgsProject.instance().mapLayer(key).reload()
                QgsProject.instance().mapLayer(key).triggerRepaint()
            notes = [tr("'{}' is in the archive now.").format(sheet.name)] if sheet.output else []
            self._go_on(notes + [warning for warning in warnings if LEFT_ALONE in warning])

        self._panel.write(work, done)

    def _go_on(self, notes: list[str]) -> None:
        """To the next sheet that is not accepted. One whose fix did not take stays, and says why."""
        latest = {sheet.source: sheet for sheet in sheets_of(self._folder)}
        self.sheets = [latest.get(sheet.source, sheet) for sheet in self.sheets]
        order = [*range(self._at, len(self.sheets)), *range(self._at)]
        left = [at for at in order if not self.sheets[at].reviewed]
        notes += [] if left else [tr("Every sheet is accepted.")]
        self._go(left[0] if left else self._at, " ".join(notes))


def _dates() -> dict[str, int]:
    """When the file of each of the project's layers was written, by the layer's id."""
    files = {key: file_of(layer) for key, layer in QgsProject.instance().mapLayers().items()}
    return {key: os.stat(file).st_mtime_ns for key, file in files.items() if os.path.isfile(file)}


def _in_project(source: str) -> QgsMapLayer | None:
    """The layer of this file, which is added if the project lacks it."""
    project, name = QgsProject.instance(), os.path.splitext(os.path.basename(source))[0]
    for layer in project.mapLayers().values():
        if os.path.normpath(source) in map(os.path.normpath, (layer.source(), file_of(layer))):
            return layer
    for kind in (QgsRasterLayer, QgsVectorLayer) if os.path.exists(source.partition("|")[0]) else ():
        if (layer := kind(source, name)).isValid():
            return project.addMapLayer(layer)
    return None
