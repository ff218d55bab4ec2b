"""Turns the mouse on the two canvases into edits: setting and moving points, and dragging the scan."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QObject, QPointF, pyqtSignal
from qgis.PyQt.QtGui import QTransform
from qgis.PyQt.QtWidgets import QFileDialog

from ..algorithms.shared.layers import file_of
from ..algorithms.shared.translation import tr
from ..core.errors import InputError
from ..geo.registration.placing import XY, Marks, Point, hold_positions
from .editor import Editor
from .form import Form
from .layers import reprojected
from .overlay import COLOURS, Marker, Overlay, Sheet
from .tools import MoveTool, PointTool

FIRST_SIZE = 0.6  # of the view, for a scan that is put on the map by hand
ON_SCAN, ON_MAP = "position", "place"  # the two ends of a `Point`


class Pointing(QObject):
    changed = pyqtSignal()
    failed = pyqtSignal(str)

    def __init__(self, form: Form, sheet: Sheet, overlay: Overlay, editing: Callable[[], Editor | None]) -> None:
        """`editing` gives the editor, or None while nothing may be edited."""
        super().__init__(form)
        self._form, self._sheet, self._overlay, self._editing = form, sheet, overlay, editing
        self.tools = self._on_scan, self._on_map, self._mover = PointTool(sheet), PointTool(overlay), MoveTool(overlay)
        self.half: dict[str, XY] = {}
        """The one end of a point that has been clicked so far."""
        self._tool_before: Any = None
        form.view.setMapTool(self._on_scan)
        form.add.clicked.connect(lambda on: self._use(self._on_map if on else None))
        form.drag.clicked.connect(self._start_moving)
        form.remove.clicked.connect(self._remove_points)
        form.load.clicked.connect(self._load_points)
        form.table.recast.connect(lambda row, role: self._change_point(row, role=role))
        form.table.cellDoubleClicked.connect(self._go_to_point)
        for tool, end in ((self._on_scan, ON_SCAN), (self._on_map, ON_MAP)):
            tool.clicked.connect(lambda at, end=end: self._click(end, at))
            tool.moved.connect(lambda row, at, end=end: self._change_point(row, **{end: at}))
            tool.picked.connect(form.table.selectRow)
        self._mover.started.connect(self._interrupt)
        self._mover.dropped.connect(self._drop)
        overlay.canvas.mapToolSet.connect(self._follow_tool)

    def stop(self) -> None:
        """Drops a point that has only one end, and gives the canvas back the tool that it had."""
        self.half = {}
        self._use(None)

    def unload(self) -> None:
        self._overlay.canvas.mapToolSet.disconnect(self._follow_tool)
        for tool in (self._on_map, self._mover):
            tool.deleteLater()

    def mark(self, marks: Marks) -> None:
        """Puts a marker for each point on both canvases."""
        selected = self._form.table.selected
        for sheet, end in ((self._sheet, ON_SCAN), (self._overlay, ON_MAP)):
            sheet.markers = [
                Marker(getattr(point, end), str(row + 1), COLOURS[point.role], row in selected)
                for row, point in enumerate(marks.points)
            ]
            if end in self.half:
                sheet.markers.append(Marker(self.half[end], "?", COLOURS[self._form.role.role], True))
        self._overlay.is_lifted = ON_SCAN in self.half  # the click that follows belongs on the reference
        self._form.remove.setEnabled(bool(selected))

    def _use(self, tool: PointTool | MoveTool | None) -> None:
        canvas = self._overlay.canvas
        current = canvas.mapTool()
        is_own = current in (self._on_map, self._mover)
        if tool:
            self._tool_before = self._tool_before if is_own else current
            canvas.setMapTool(tool)
        elif is_own:
            canvas.unsetMapTool(current)
            with suppress(RuntimeError):  # its plugin may be gone
                if self._tool_before is not None:
                    canvas.setMapTool(self._tool_before)
            self._follow_tool()

    def _follow_tool(self, *_: object) -> None:
        tool = self._overlay.canvas.mapTool()
        self._form.add.setChecked(tool is self._on_map)
        self._form.drag.setChecked(tool is self._mover)
        self._overlay.has_handles = tool is self._mover
        if tool is self._mover:
            self.half = {}
        if self._editing():
            self.changed.emit()

    def _click(self, end: str, at: XY) -> None:
        editor = self._editing()
        if editor is None or (end == ON_SCAN and not _is_on_scan(editor, at)):
            return
        self.half[end] = at
        self._use(self._on_map)
        if len(self.half) == 2:
            point, self.half = Point(self.half[ON_SCAN], self.half[ON_MAP], self._form.role.role), {}
            editor.set_points([*editor.state.marks.points, point])
        self.changed.emit()

    def _change_point(self, row: int, **changes: Any) -> None:
        if (editor := self._editing()) is None:
            return
        points = list(editor.state.marks.points)
        if row == len(points):  # the marker of a point that has only one end
            self.half.update(changes)
        elif _is_on_scan(editor, changes.get(ON_SCAN, points[row].position)):
            points[row] = points[row]._replace(**changes)
            editor.set_points(points)
        self.changed.emit()

    def _go_to_point(self, row: int) -> None:
        if editor := self._editing():
            point = editor.state.marks.points[row]
            self._sheet.centre_on(point.position)
            self._overlay.centre_on(point.place)

    def _remove_points(self) -> None:
        if (editor := self._editing()) and (rows := self._form.table.selected):
            self._form.table.clearSelection()
            editor.set_points([one for row, one in enumerate(editor.state.marks.points) if row not in rows])

    def _load_points(self) -> None:
        if (editor := self._editing()) is None:
            return
        folder, kinds = os.path.dirname(file_of(editor.layers.scan)), tr("Georeferencer points (*.points *.csv *.txt)")
        path = QFileDialog.getOpenFileName(self._form, tr("Load points"), folder, kinds)[0]
        if path and editor is self._editing():
            try:
                editor.set_points([*editor.state.marks.points, *editor.session.read_points(path)])
            except InputError as error:
                self.failed.emit(str(error))

    def _start_moving(self, is_on: bool) -> None:
        self._use(self._mover if is_on else None)
        editor = self._editing()
        if not is_on or editor is None or editor.state.placing:
            return
        positions, box = hold_positions(editor.session.grid)[:3], editor.layers.scan.extent()
        if editor.session.grid.is_georeferenced:  # from where it lies
            lying = [reprojected(at, editor.layers.scan.crs(), editor.layers.crs) for at in positions]
            spots = self._overlay.on_screen([at for at in lying if at])
        else:
            view = self._overlay.boundingRect()
            scale = FIRST_SIZE * min(view.width() / box.width(), view.height() / box.height())
            onto = QTransform().translate(view.center().x(), view.center().y()).scale(scale, -scale)
            spots = [onto.map(QPointF(*at) - box.center().toQPointF()) for at in positions]
        self._hold(positions, spots, snap=False)

    def _interrupt(self) -> None:
        if editor := self._editing():
            editor.interrupt()

    def _drop(self, nudge: QTransform) -> None:
        if self._overlay.placing:
            held = self._overlay.placing.held()
            spots = self._overlay.on_screen([point.place for point in held])
            self._hold([point.position for point in held], [nudge.map(spot) for spot in spots], snap=True)

    def _hold(self, positions: list[XY], spots: list[QPointF], snap: bool) -> None:
        places = [place for place in map(self._overlay.under, spots) if place]
        if len(places) == len(positions) and (editor := self._editing()):
            editor.hold(tuple(map(Point, positions, places)), snap)


def _is_on_scan(editor: Editor, at: XY) -> bool:
    return bool(editor.layers.scan.extent().contains(QgsPointXY(*at)))
