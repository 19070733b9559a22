"""Errors as notifications, and file dialogs."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from napari.utils.notifications import notification_manager, show_error
from qtpy.QtWidgets import QFileDialog, QWidget

EXPLAINED = (ValueError, TypeError, OSError, MemoryError)  # their message says it all


def notify(error: BaseException) -> None:
    """Show an error: with its traceback only if it is none of the user's making."""
    if isinstance(error, EXPLAINED):
        # napari's label takes anything like a tag or entity for markup; a word joiner stops that.
        text = str(error) or type(error).__name__
        show_error(text.replace("<", "<\u2060").replace("&", "&\u2060"))
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)


def guarded(action: Callable[..., object]) -> Callable[..., None]:
    """Make the errors of an action arrive as notifications."""

    @wraps(action)
    def run(*arguments: Any, **options: Any) -> None:
        try:
            action(*arguments, **options)
        except Exception as error:
            notify(error)

    return run


def ask_path(parent: QWidget | None, title: str, kinds: str, save_as: str = "") -> Path | None:
    """Ask for a file to open or, given a suggested name, for one to write."""
    dialog = QFileDialog(parent, title, filter=kinds)
    if save_as:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(Path(save_as).suffix)
        dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(_suffix(kind)))
        dialog.selectFile(Path(save_as).stem)
    else:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path


def ask_folder(parent: QWidget | None, title: str) -> Path | None:
    """Ask for a folder that exists."""
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def _suffix(kind: str) -> str:
    """The suffix of a filter such as "PNG (*.png)"."""
    return kind.rpartition(".")[2].rstrip(")")
