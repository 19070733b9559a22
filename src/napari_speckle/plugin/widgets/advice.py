"""Warnings as the window words them: their remedy is a control, and not a flag or a function."""

from ...results import Note

# By the note's kind.
ADVICE = {
    "outliers": "Some pixels are outliers: hot pixels, dead ones, a detector gap, a no-data value "
    'or point targets. Unless they are scene, tick "Mask outliers" under "Pixel values".',
    "mosaic": "Pixels repeat a pattern, as under a colour mosaic (Bayer) or a polariser mosaic. "
    'That distorts the contrast and the correlation. Choose the "Mosaic" under "Pixel values".',
    "logarithmic": 'Values look logarithmic, as decibels are. If so, set "Stored as" to decibels '
    'under "Pixel values".',
    "radio_frequency": "Values swing about zero down each column, as ultrasound's radio-frequency "
    'echoes do. To take their envelope, set "Stored as" to rf under "Pixel values".',
}


def in_window(warning: Note) -> str:
    """The words that the window shows for a warning."""
    return ADVICE.get(warning.kind, warning)
