"""Keeping the labels of a crowded scatter off each other."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

_GAP = 3.0  # points from a marker's centre
# Each is a side (1 for right or above, 0 for centred) and a number of lines further out. The nearest come first.
_PLACES = [
    (x, y, out) for out in range(4) for y, x in itertools.product((1, -1, 0), (1, -1, 0)) if y or (x and not out)
]


def spread_labels(figure: Figure, axes: Axes) -> None:
    """Give each annotation, offset in points, the nearest place that hides the least. Call it on a finished figure."""
    figure.draw_without_rendering()
    labels, scale = [each for each in axes.texts if isinstance(each, Annotation)], figure.dpi / 72
    points = axes.transData.transform([each.xy for each in labels])
    sizes = np.array([each.get_window_extent().size for each in labels])
    markers, boxes = np.c_[points - 2 * scale, points + 2 * scale], np.c_[points, points]
    side, lines = np.array(_PLACES)[:, :2], np.array(_PLACES)[:, 2:]
    for at in [*range(len(labels))] * 3:  # the first labels choose again once they have neighbours
        corner = points[at] + side * (_GAP * scale + lines * [0, sizes[at, 1]]) + (side - 1) / 2 * sizes[at]
        options = np.c_[corner, corner + sizes[at]]
        outside = sizes[at].prod() - _shared(options, np.array([axes.bbox.extents]))
        best = np.argmin((_shared(options, np.r_[markers, np.delete(boxes, at, axis=0)]) + outside).round())
        boxes[at] = options[best]
    for label, point, box in zip(labels, points, boxes, strict=True):
        label.set(position=(box[:2] - point) / scale, ha="left", va="bottom")
        if not Bbox.from_extents(*box).padded(2 * _GAP * scale).contains(*point):
            nearest = axes.transData.inverted().transform(point.clip(box[:2], box[2:]))
            axes.plot(*np.c_[label.xy, nearest], color="0.4", linewidth=0.4, scalex=False, scaley=False)


def _shared(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each box's area in common with the others. A box is (left, bottom, right, top)."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(boxes[:, None, :2], others[:, :2])
    return sides.clip(0).prod(axis=-1).sum(axis=1)
