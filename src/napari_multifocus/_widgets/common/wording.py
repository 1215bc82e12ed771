"""The widgets' words for methods, for settings, and for what messages call flags or arguments."""

import re

from ..._engine.settings import ALIGNMENTS, FLICKER, JOLTS, NOT_CHOSEN, Settings
from ..._model import Fusion, Stack
from ..._model.planes import plane_range

BEST = "Best picture"
PURPOSES = {
    BEST: {
        NOT_CHOSEN: "Chosen for the stack",
        "adaptive": "Sharp detail",
        "unstained": "Clear cells",
    },
    "Measure brightness": {
        "sharpest-plane": "Recorded pixels",
        "sum": "Every count along Z",
        "best-plane": "One whole plane",
    },
    "One sheet": {"surface": "One smooth layer"},
    "A projection": {
        "max": "Maximum",
        "min": "Minimum",
        "mean": "Average",
        "median": "Median",
        "std": "Standard deviation",
    },
    "A paper's method": {
        "morphological-wavelet": "Morphological wavelet",
        "pixel-clarity": "Pixel clarity",
        "dwt-sparse": "Wavelet with sparse coding",
        "nsct": "Nonsubsampled contourlet",
        "laplacian-pyramid": "Laplacian pyramid",
        "integer-wavelet": "Integer wavelet",
        "haar": "Haar wavelet",
        "morphological-haar": "Morphological Haar wavelet",
        "dwt": "Discrete wavelet transform",
        "sidwt": "Shift-invariant wavelet",
        "ratio-pyramid": "Ratio pyramid",
    },
}
_TITLES = {name: title for own in PURPOSES.values() for name, title in own.items()}
_ALIGNED: dict[object, str] = {kind: f"aligned by {how}" for kind, how in ALIGNMENTS.items()}
_ALIGNED |= {NOT_CHOSEN: "aligned if need be", JOLTS: "any jolts undone"}
_MATCHED = {True: "brightness equal"} | dict.fromkeys([NOT_CHOSEN, FLICKER], "any flicker undone")
_CONTROLS = {
    r"Type it into the Fuse widget, give --pixel-size.*?units\.": "Type it in as the Pixel size.",
    r"([Tt]urn on )?\bmatch_brightness\b(=\w+)?": "Options > Brightness",
    r"\breference_channel\b": "Focus on",
    r"ask to overwrite it \(.*?--overwrite.*?\)": "tick Replace existing results",
    r"Give their rows and columns, as in --grid.*?, or put": "Put",
    r"(, or give --grid if|\. If their positions are wrong, give --grid).*?\.(?= |$)": ".",
    r" For a slide, add a figure \(--figure\)\.": "",
    r"with --no-stitch": "with stitching turned off",
    r"\(--names\)": "(Batch > Options > File names)",
    r"--names": "the File names rule",
    r"with axes= in a script, --axes in the command, or Axes in the widget": "under Axes",
    r"give --axes (\w+)": r"type \1 as the Axes",
}


def method_title(name: str) -> str:
    """Spelt out, and with the name that scripts and the manual use if that is another."""
    title = _TITLES.get(name, name)
    return (
        title
        if title.lower().replace("-", " ").startswith(name.replace("-", " "))
        else f"{title} ({name})"
    )


def in_own_words(message: str) -> str:
    """With the names of controls in the place of the command's flags."""
    for pattern, control in _CONTROLS.items():
        message = re.sub(pattern, control, message)
    return message


def channel_entries(of: Stack | Fusion | None) -> list[tuple[str, int]]:
    count, names = (of.sizes.get("C", 1), of.channel_names) if of else (1, ())
    return [(names[n] if len(set(names)) == count else f"channel {n}", n) for n in range(count)]


def described(settings: Settings, of: Fusion | None = None) -> str:
    """Such as "Maximum, planes 2 to 9, aligned by shift"."""
    names = dict.fromkeys(method.name for method in settings.methods) or [NOT_CHOSEN]
    words = [" and ".join(map(method_title, names))]
    if (channel := settings.reference_channel) is not None:
        name = (
            channel_entries(of)[channel][0]
            if of and isinstance(channel, int)
            else f"channel {channel}"
        )
        words.append(f"focus on {name}")
    if settings.planes:
        used = of and plane_range(settings.planes, of.plane_count)
        words.append(f"planes {used[0]} to {used[-1]}" if used else f"planes {settings.planes}")
    words += filter(None, [_ALIGNED.get(settings.align), _MATCHED.get(settings.match_brightness)])
    words += [f"{k} {v}".replace("_", " ") for k, v in settings.changed_options().items()]
    return ", ".join(words)
