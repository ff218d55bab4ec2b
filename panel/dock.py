"""The panel: connects its form and the map's canvas to the editor of one scan."""

from __future__ import annotations

import html
import os
from dataclasses import replace
from typing import Any, cast

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QIcon, QKeySequence, QPixmap
from qgis.PyQt.QtWidgets import QFrame, QListWidgetItem, QMessageBox, QScrollArea

from ..algorithms.shared.layers import file_of, is_file
from ..algorithms.shared.translation import tr
from ..core.errors import InputError
from ..core.models.pose import Model
from ..core.progress import Progress
from ..geo.registration.interactive import companions
from ..geo.registration.placing import Choice, Marks
from ..report.palettes import ERRORS
from .editor import Editor, State
from .form import Form
from .layers import Layers, proposed_reference, stored_reference
from .overlay import Overlay, Sheet, corners_of, image_of
from .pointing import ON_SCAN, Pointing
from .review import Review
from .status import status_of, status_while_busy
from .worker import Worker


class Panel(QgsDockWidget):
    def __init__(self, iface: Any, open_dialog: Any) -> None:
        """`open_dialog` takes the scan and the reference."""
        super().__init__(tr("Georeference"), iface.mainWindow())
        self.setObjectName("crossregPanel")
        self.canvas, self.form, self.worker = iface.mapCanvas(), Form(), Worker(self)
        self.editor: Editor | None = None
        self.overlay, self.sheet = Overlay(self.canvas), Sheet(self.form.view)
        self.overlay.setZValue(50)
        self.pointing = Pointing(self.form, self.sheet, self.overlay, self._editable)
        self.review = Review(self)
        self._choices: tuple[Choice, ...] = ()
        self._saved: State | None = None
        self.is_writing = False
        scroll = QScrollArea()
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidgetResizable(True)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(self.form)
        scroll.setMinimumWidth(self.form.minimumSizeHint().width() + 2 * scroll.verticalScrollBar().sizeHint().width())
        self.setWidget(scroll)
        self.form.open_dialog.clicked.connect(
            lambda: open_dialog(self.form.scan.currentLayer(), self.form.reference.currentLayer())
        )
        self._connect()
        self.refresh()

    def _connect(self) -> None:
        form, worker = self.form, self.worker
        form.scan.activated.connect(lambda _: self.open_on(form.scan.currentLayer()))
        form.reference.activated.connect(self._change_reference)
        form.model.activated.connect(self._set_model)
        form.search.clicked.connect(lambda: self._editing().search())
        form.cancel.clicked.connect(self.cancel)
        form.undo.clicked.connect(lambda: self._editing().undo())
        form.redo.clicked.connect(lambda: self._editing().redo())
        form.save.clicked.connect(self.save)
        form.choices.itemClicked.connect(self._pick)
        form.table.itemSelectionChanged.connect(self._draw)
        for signal in (form.opacity.valueChanged, form.swipe.valueChanged, form.errors.toggled):
            signal.connect(self._draw)
        for tool in self.pointing.tools:
            tool.pressed_key.connect(self.keyPressEvent)
        self.pointing.changed.connect(self.refresh)
        self.pointing.failed.connect(self.fail)
        worker.advanced.connect(lambda share: form.bar.setValue(max(form.bar.value(), round(100 * share))))
        worker.told.connect(form.bar.setToolTip)
        worker.failed.connect(self.fail)
        worker.changed.connect(self._enable)
        self.closed.connect(self.close_scan)
        for signal, slot in self._outside():
            signal.connect(slot)

    def _outside(self) -> list[tuple[Any, Any]]:
        """The signals of what outlives the panel."""
        project = QgsProject.instance()
        return [(project.layersWillBeRemoved, self._lose), (project.cleared, self.close_scan)]

    def unload(self) -> None:
        for signal, slot in self._outside():
            signal.disconnect(slot)
        self.close_scan()
        self.worker.stop()
        self.overlay.remove()
        self.pointing.unload()

    # Layers

    def open_on(self, scan: QgsMapLayer | None) -> None:
        """With the reference that the scan had before, or else a likely one."""
        form, box = self.form, self.form.reference
        self.review.end()
        if not (isinstance(scan, QgsRasterLayer) and is_file(scan)):
            rasters = filter(None, map(form.scan.layer, range(form.scan.count())))
            scan = next((one for one in rasters if is_file(one) and not one.crs().isValid()), None)
        allowed = [layer for layer in map(box.layer, range(box.count())) if layer is not None]
        form.scan.setLayer(scan)
        before = None if scan is None else stored_reference(scan)
        box.setLayer(proposed_reference(scan, allowed, self.canvas) if before is None else before)
        self._open_chosen()

    def _change_reference(self) -> None:
        if not self.review.reopen():
            self._open_chosen()

    def _open_chosen(self) -> None:
        scan, reference = self.form.scan.currentLayer(), self.form.reference.currentLayer()
        if self.edit(scan, reference) and self.editor:
            stem = os.path.splitext(file_of(scan))[0]
            folder = os.path.dirname(stem) if os.access(os.path.dirname(stem), os.W_OK) else os.path.expanduser("~")
            self.form.path.setFilePath(os.path.join(folder, f"{os.path.basename(stem)}_registered.tif"))
            shows_reference = self.overlay.area_in_view(self.editor.layers.extent)
            if not (shows_reference or self.editor.state.marks.guides):  # such as a view of the unplaced scan
                self.overlay.zoom_to(corners_of(reference.extent()))
            self.editor.resume()
            self.show_scan()

    def edit(self, scan: QgsRasterLayer | None, reference: QgsMapLayer | None) -> bool:
        """Whether the two could be opened."""
        self._drop_editor()
        if scan is None or reference is None or scan is reference:
            return False
        try:
            layers = Layers(scan, reference)
        except InputError as error:
            self.fail(str(error))
            return False
        self.editor = Editor(layers, self.worker)
        self.editor.session.model = Model(self.form.model.currentIndex())
        self.editor.changed.connect(self.refresh)
        self.editor.found.connect(self.show_scan)
        self.overlay.crs, self.sheet.crs = layers.crs, layers.scan.crs()
        self.overlay.set_scan(layers.scan)
        self.form.view.setDestinationCrs(layers.scan.crs())
        self.form.view.setLayers([layers.scan])
        self._frame_scan()
        QTimer.singleShot(0, self._frame_scan)  # again once the dock has its size
        self._editing()
        self.refresh()
        return True

    def _frame_scan(self) -> None:
        if self.editor:
            self.form.view.setExtent(self.editor.layers.scan.extent())
            self.form.view.refresh()

    def close_scan(self) -> None:
        self.review.end()
        self._drop_editor()
        self.form.scan.setLayer(None)
        self.form.reference.setLayer(None)

    def _drop_editor(self) -> None:
        if self.editor and self.editor.state is not self._saved:
            self.editor.layers.hide_original(False)
        editor, self.editor, self._saved, self.is_writing = self.editor, None, None, False
        self.pointing.stop()
        self.form.view.stopRendering()
        self.form.view.setLayers([])
        self.overlay.set_scan(None)
        if editor:
            self.worker.release(editor.layers.close)
        self.refresh()

    def _lose(self, ids: list[str]) -> None:
        """The boxes would move on to whichever layer is next."""
        if self.editor and {self.editor.layers.key, self.editor.layers.reference_id} & set(ids):
            self.close_scan()
            QTimer.singleShot(0, self._empty_boxes)

    def _empty_boxes(self) -> None:
        if self.editor is None:
            self.close_scan()

    def _editing(self) -> Editor:
        """The editor, told where the user is looking."""
        editor = cast(Editor, self.editor)  # without one, all that edits is disabled
        editor.area = self.overlay.area_in_view(editor.layers.extent) if self.form.in_view.isChecked() else ()
        return editor

    def _editable(self) -> Editor | None:
        return self._editing() if self.editor and not self.is_writing else None

    def _set_model(self, index: int) -> None:
        if self.editor:
            self.editor.session.model = Model(index)
            self._editing().resume()

    def show_scan(self) -> None:
        self.overlay.bring_into_view()

    def _pick(self, item: QListWidgetItem) -> None:
        self._editing().hold(self._choices[self.form.choices.row(item)].placing.held())
        self.show_scan()

    def keyPressEvent(self, event: Any) -> None:
        form, keys = self.form, QKeySequence.StandardKey
        buttons = {Qt.Key.Key_Delete: form.remove, Qt.Key.Key_Backspace: form.remove, **self.review.keys()}
        button = form.undo if event.matches(keys.Undo) else form.redo if event.matches(keys.Redo) else None
        if event.key() == Qt.Key.Key_Escape and self.pointing.half:
            self.pointing.half = {}
            self.refresh()
        elif event.key() == Qt.Key.Key_Escape and self.worker.is_busy:
            self.cancel()
        elif button := button or buttons.get(event.key()):
            button.click()
        else:
            event.ignore()

    # Saving

    def cancel(self) -> None:
        self.is_writing = False
        if self.editor:
            self.editor.interrupt()
        self.worker.cancel()
        self.refresh()

    def write(self, work: Any, on_done: Any) -> None:
        """Runs `work(session, findings, marks, progress)` on the checked result. Nothing can be edited meanwhile."""
        editor = self._editing()
        session, state = editor.session, editor.state
        heard: list[str] = []

        def run(progress: Progress, _: object) -> Any:
            placing = state.placing
            if not (placing and placing.findings):
                placing = session.settle(state.marks, progress.quiet()).placing
            return work(session, placing and placing.findings, state.marks, replace(progress, on_warning=heard.append))

        def done(result: Any) -> None:
            self.is_writing = False
            editor.layers.store(Marks())
            on_done(result, heard)

        self.is_writing = True
        self.pointing.stop()
        self.worker.start(run, done)
        self.refresh()

    def save(self) -> None:
        path, cut, editor = self.form.path.filePath().strip(), self.form.cut.isChecked(), self._editing()
        if not os.path.isabs(path):
            self.fail(tr("Choose a folder and a name for the result, beside Save."))
            return
        path += "" if os.path.splitext(path)[1] else ".tif"
        existing = [os.path.basename(file) for file in (path, *companions(path)) if os.path.exists(file)]
        if existing and not self._may_replace(existing):
            return

        def show(_: object, warnings: list[str]) -> None:
            self._saved = editor.state
            self.refresh()
            try:
                editor.layers.load_result(path)
            except InputError as error:
                self.fail(str(error))
                return
            names = ", ".join(os.path.basename(file) for file in (path, *companions(path)) if os.path.exists(file))
            self.form.say("doubtful" if warnings else "good", tr("Saved, and added to the map."), names, *warnings)

        if self.editor is editor:
            self.write(
                lambda session, findings, marks, progress: session.save(findings, marks, path, cut, progress), show
            )

    def _may_replace(self, names: list[str]) -> bool:
        buttons = QMessageBox.StandardButton
        question = "<p>" + html.escape(tr("Replace {}?").format(", ".join(names)))
        return bool(
            QMessageBox.question(self, tr("Save"), question, buttons.Yes | buttons.No, buttons.No) == buttons.Yes
        )

    def fail(self, text: str) -> None:
        self.is_writing = False
        self.refresh()
        self.form.say("bad", tr("That did not work."), text)

    # What is shown

    def refresh(self) -> None:
        editor, form = self.editor, self.form
        state = editor.state if editor else State()
        form.table.show_points(state.marks, state.placing, self._unit)
        if (choices := editor.choices if editor else ()) is not self._choices:
            self._choices = choices
            form.choices.clear()
            for number, choice in enumerate(choices, 1):
                icon = QIcon(QPixmap.fromImage(image_of(choice.picture)))
                item = QListWidgetItem(icon, tr("Candidate {}").format(number), form.choices)
                item.setToolTip(tr("Click to try it. Its confidence alone is {:.2f}.").format(choice.confidence))
        self._draw()
        self._enable()

    @property
    def _unit(self) -> str:
        return tr("m") if self.overlay.crs.isValid() or not self.editor else tr("map units")

    def _draw(self, *_: object) -> None:
        form, overlay = self.form, self.overlay
        state = self.editor.state if self.editor else State()
        placing = None if state is self._saved else state.placing
        self.pointing.mark(state.marks)
        errors = placing.errors if placing and form.errors.isChecked() else None
        overlay.suggested = errors.worst if errors else None
        self.sheet.suggested = placing.position(errors.worst) if placing and errors else None
        is_new, overlay.placing, overlay.errors = placing is not overlay.placing, placing, errors
        overlay.opacity_of_scan, overlay.swipe = form.opacity.value() / 100, form.swipe.value() / 100
        if self.editor and self.editor.session.grid.is_georeferenced:
            self.editor.layers.hide_original(bool(state.placing or state.marks.points or self.pointing.half))
        if is_new:
            overlay.sharpen()
        overlay.update()
        self.sheet.update()
        form.legend.setVisible(errors is not None)
        if errors:
            ramp = "".join(f'<span style="color: {colour}">■</span>' for colour in ERRORS)
            form.legend.setText(f"{errors.span[0]} {ramp} {errors.span[1]}. " + tr("A point in the ring helps most."))

    def _enable(self) -> None:
        editor, form, is_busy = self.editor, self.form, self.worker.is_busy
        state = editor.state if editor else State()
        if not is_busy:
            form.bar.setValue(0)
        (form.idle if is_busy else form.busy).hide()  # first, or the scan below would jump
        (form.busy if is_busy else form.idle).show()
        form.table.setVisible(bool(state.marks.points))
        form.choices.setVisible(bool(self._choices) and not state.marks.is_bound and state is not self._saved)
        for widget in (form.search, form.editing, form.choices, form.model):
            widget.setEnabled(editor is not None and not self.is_writing)
        form.undo.setEnabled(bool(editor and editor.past))
        form.redo.setEnabled(bool(editor and editor.future))
        form.drag.setEnabled(not state.marks.is_bound)
        form.errors.setEnabled(bool(state.placing and state.placing.findings) and state is not self._saved)
        form.save.setEnabled(state.placing is not None and not is_busy)
        self.review.enable()
        if state is not self._saved or self.pointing.half:
            form.say(*self._status(state))

    def _status(self, state: State) -> tuple[str, ...]:
        if self.editor is None:
            return "plain", tr("Choose the scan, and another layer that lies in the right place.")
        if self.is_writing:
            return "plain", tr("Saving…")
        if self.pointing.half:
            where = "on the map" if ON_SCAN in self.pointing.half else "on the scan, above"
            return "plain", tr(f"Now click the same place {where}."), tr("Esc drops the point.")
        if self.worker.is_busy:
            return status_while_busy(state)
        has_choices, is_dragging = bool(self._choices), self.form.drag.isChecked()
        return self.review.status(state) or status_of(state, has_choices, is_dragging, self._unit)
