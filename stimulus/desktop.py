"""Share one screen with the console. pyglet has no portable calls for this."""

import ctypes
import sys
from typing import Any

_SW_RESTORE = 9


def release_pointer(window: Any) -> None:
    """Undo the grab of a full-screen X window, which takes every click from other windows."""
    if sys.platform == "linux":
        from pyglet.libs.x11 import xlib

        window._applied_mouse_exclusive = False  # Or pyglet grabs again when it gets the focus.
        xlib.XUngrabPointer(window._x_display, xlib.CurrentTime)
        xlib.XFlush(window._x_display)


def step_aside(window: Any) -> None:
    window.minimize()
    if sys.platform == "linux":  # Without a window manager, nothing is minimised.
        from pyglet.libs.x11 import xlib

        xlib.XLowerWindow(window._x_display, window._window)
        xlib.XFlush(window._x_display)


def come_forward(window: Any) -> None:
    if sys.platform == "linux":
        _activate_on_x(window)
        return
    if sys.platform == "win32":
        ctypes.windll.user32.ShowWindow(ctypes.c_void_p(window._hwnd), _SW_RESTORE)
    window.set_visible(True)
    window.activate()


def _activate_on_x(window: Any) -> None:
    from pyglet.libs.x11 import xlib

    display = window._x_display
    xlib.XMapRaised(display, window._window)
    event = xlib.XEvent()
    message = event.xclient
    message.type, message.window, message.format = xlib.ClientMessage, window._window, 32
    message.message_type = xlib.XInternAtom(display, b"_NET_ACTIVE_WINDOW", False)
    message.data.l[0] = 2  # At the user's request, which a window manager does not refuse.
    mask = xlib.SubstructureRedirectMask | xlib.SubstructureNotifyMask
    xlib.XSendEvent(display, window._get_root(), False, mask, ctypes.byref(event))
    xlib.XFlush(display)
