"""Paint polygons with OpenGL itself: PsychoPy's shapes are too slow to change on every frame."""

from collections.abc import Iterable

import numpy as np

from stimulus.displays.canvas import Polygon


class PolygonPainter:
    """Paints in the current window, which is `width` times as wide as it is high."""

    def __init__(self, width: float) -> None:
        from pyglet import gl

        self._gl, self._width = gl, width

    def paint(self, polygons: Iterable[Polygon]) -> None:
        gl = self._gl
        gl.glPushAttrib(gl.GL_ENABLE_BIT | gl.GL_LINE_BIT | gl.GL_CURRENT_BIT)
        gl.glPushMatrix()
        try:
            gl.glUseProgram(0)
            gl.glLoadIdentity()
            gl.glScalef(2 / self._width, 2, 1)
            gl.glDisable(gl.GL_TEXTURE_2D)
            gl.glEnable(gl.GL_BLEND)
            gl.glEnable(gl.GL_LINE_SMOOTH)
            gl.glLineWidth(1)
            gl.glEnableClientState(gl.GL_VERTEX_ARRAY)
            for polygon in polygons:
                self._paint(polygon)
        finally:
            gl.glDisableClientState(gl.GL_VERTEX_ARRAY)
            gl.glPopMatrix()
            gl.glPopAttrib()

    def _paint(self, polygon: Polygon) -> None:
        gl, points = self._gl, polygon.points
        gl.glColor3ub(*bytes.fromhex(polygon.color[1:]))
        if not polygon.convex:
            from psychopy.contrib.tesselate import tesselate

            triangles = np.array(tesselate([points]), float)
            gl.glVertexPointer(2, gl.GL_DOUBLE, 0, triangles.ctypes.data)
            gl.glDrawArrays(gl.GL_TRIANGLES, 0, len(triangles))
        gl.glVertexPointer(2, gl.GL_DOUBLE, 0, points.ctypes.data)
        if polygon.convex:
            gl.glDrawArrays(gl.GL_TRIANGLE_FAN, 0, len(points))
        gl.glDrawArrays(gl.GL_LINE_LOOP, 0, len(points))  # A smooth line softens the edge.
