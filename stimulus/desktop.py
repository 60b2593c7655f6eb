"""Share one screen with the console. pyglet has no portable calls for this."""

import ctypes
import sys
from typing import Any

_SW_RESTORE = 9
_HWND_TOPMOST = -1
_SWP_IN_PLACE = 0x13  # not resized, moved or activated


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
        from pyglet.libs.x11 import xlib

        xlib.XMapRaised(window._x_display, window._window)
        # 2 means at the user's request, which a window manager does not refuse.
        _ask_manager(window, b"_NET_ACTIVE_WINDOW", 2)
        return
    if sys.platform == "win32":
        ctypes.windll.user32.ShowWindow(ctypes.c_void_p(window._hwnd), _SW_RESTORE)
    window.set_visible(True)
    window.activate()


def keep_on_top(window: Any) -> None:
    if sys.platform == "linux":
        _ask_manager(window, b"_NET_WM_STATE", 1, b"_NET_WM_STATE_ABOVE")
    elif sys.platform == "win32":
        handles = map(ctypes.c_void_p, (window._hwnd, _HWND_TOPMOST))
        ctypes.windll.user32.SetWindowPos(*handles, 0, 0, 0, 0, _SWP_IN_PLACE)


def _ask_manager(window: Any, request: bytes, *values: int | bytes) -> None:
    """Send X's window manager a request of the EWMH standard. Bytes name atoms."""
    from pyglet.libs.x11 import xlib

    display = window._x_display
    event = xlib.XEvent()
    message = event.xclient
    message.type, message.window, message.format = xlib.ClientMessage, window._window, 32
    message.message_type = xlib.XInternAtom(display, request, False)
    for place, value in enumerate(values):
        is_atom = isinstance(value, bytes)
        message.data.l[place] = xlib.XInternAtom(display, value, False) if is_atom else value
    mask = xlib.SubstructureRedirectMask | xlib.SubstructureNotifyMask
    xlib.XSendEvent(display, window._get_root(), False, mask, ctypes.byref(event))
    xlib.XFlush(display)
