"""The keys that the bench and replay share. The help page and the palette are made from them."""

from textual.binding import Binding, BindingType

from hemobench.tui.app import key

LOOKING = [
    key("left", "step(-1)", "Back", "Scroll back, or move the cursor"),
    key("right", "step(1)", "Forward", "Scroll forward, or move the cursor"),
    key("shift+left", "step(-8)", "Far back", "Eight steps back"),
    key("shift+right", "step(8)", "Far forward", "Eight steps forward"),
    key("pageup", "page(-1)", "Page back", "One screen back"),
    key("pagedown", "page(1)", "Page forward", "One screen forward"),
    key("home", "page(-1e9)", "Start", "To the start"),
    key("end", "page(1e9)", "End", "To the end"),
    key("plus,equals_sign", "sweep(-1)", "Faster sweep", "Faster sweep: zoom in"),
    key("minus", "sweep(1)", "Slower sweep", "Slower sweep: zoom out"),
    key("l", "lanes", "Lanes", "Show or hide a channel"),
    key("t", "trends", "Trends", "Show or hide the trends"),
]
VIEWING = [
    key(
        "V",
        "view",
        "View",
        "Choose the readings, trends and ranges; at the bench, alarms too",
        show=True,
    ),
    key("T", "slow_chart", "Slow chart", "The slow chart of the readings, or back to the signals"),
    key("O", "loops", "Loops", "Show or hide the pressure-volume loops"),
]
# While the slow chart is shown, these take the place of the chart's own.
SLOW = [
    key("plus,equals_sign", "slow('sweep', -1)", "Shorter span", "A shorter span"),
    key("minus", "slow('sweep', 1)", "Longer span", "A longer span, up to the whole recording"),
    key("left", "slow('step', -1)", "Earlier", "Scroll back, or move the cursor"),
    key("right", "slow('step', 1)", "Later", "Scroll forward, or move the cursor"),
    key("shift+left", "slow('step', -8)", "Far earlier", "Eight steps back"),
    key("shift+right", "slow('step', 8)", "Far later", "Eight steps forward"),
    key("pageup", "slow('page', -1)", "Span back", "One span back"),
    key("pagedown", "slow('page', 1)", "Span forward", "One span forward"),
    key("home", "slow('page', -1e9)", "First span", "To the start"),
    key("end", "slow('page', 1e9)", "Last span", "To the end"),
    key("up", "slow('lane', -1)", "Trends above", "The trends above"),
    key("down", "slow('lane', 1)", "Trends below", "The trends below"),
    key("c", "slow('cursors')", "Cursors", "Two cursors, for a change and its time", show=True),
    key("tab", "slow('other')", "Other cursor", "Take the other cursor"),
]
MEASURING = [
    key("c", "cursors", "Cursors", "Measure with two cursors, or put them away", show=True),
    key("tab", "other_cursor", "Other cursor", "Take the other cursor", show=True),
    key("up", "vertical(-1)", "Up", "Cursors to the lane above"),
    key("down", "vertical(1)", "Down", "Cursors to the lane below"),
    key("shift+up", "lift(1)", "Raise cursor", "Raise the cursor off the trace"),
    key("shift+down", "lift(-1)", "Lower cursor", "Lower the cursor off the trace"),
]
SELECTING = [
    key("S", "select", "Select", "Name a span, for a row in the tables", show=True),
    key("L", "selections", "Selections", "List the selections; rename, move or delete one"),
]
DOPPLER = [
    key("p", "next_probe", "Next probe", "The next probe: the keys below act on it"),
    key("a", "sound", "Sound", "Doppler sound on or off"),
    key("G", "adjust('gain', 1)", "More gain", "More gain"),
    key("g", "adjust('gain', -1)", "Less gain", "Less gain"),
    key("D", "adjust('range', 1)", "Wider range", "Wider dynamic range"),
    key("d", "adjust('range', -1)", "Narrower range", "Narrower dynamic range"),
    key("B", "adjust('baseline', 1)", "Baseline up", "Baseline up"),
    key("b", "adjust('baseline', -1)", "Baseline down", "Baseline down"),
    key("Y", "adjust('scale', 1)", "Wider scale", "Wider velocity scale"),
    key("y", "adjust('scale', -1)", "Narrower scale", "Narrower velocity scale"),
    key("W", "adjust('wall', 1)", "Wall filter up", "Higher wall filter"),
    key("w", "adjust('wall', -1)", "Wall filter down", "Lower wall filter"),
    key("i", "adjust('invert', 0)", "Invert", "Turn the spectrogram upside down"),
    key("o", "adjust('envelope', 0)", "Envelope", "Show or hide the envelope"),
    key("0", "adjust('reset', 0)", "Reset display", "Back to the automatic settings"),
]
GENERAL = [
    key("escape", "back", "Back out", "Close the prompt, or put the cursors away"),
    key("question_mark,f1", "help", "Help", "This page; ctrl+p searches the commands", show=True),
    key("q", "leave", "Quit", "Quit", show=True),
]
LEGEND = """\
Mouse: drag to measure, wheel to scroll, ctrl+wheel to zoom.
Marks: ╷ QRS onset, ▾ peak, [ ] onset and end of flow, × rejected beat, /// gap,
├──┤ selection, ▲ ▼ at an edge: beyond the fixed range.
Slow chart: ◆ dose, ▲ note, ! alarm.
Readings: 72? is doubtful, (72) or (5 s old) is stale, and -- cannot be measured.
The line under the chart says why.
Flow toward the probe is above the baseline, and in the left speaker."""


def bindings_of(groups: dict[str, list[Binding]]) -> list[BindingType]:
    """A narrow footer is cut from the right, and must keep "Help" and "Quit" the longest."""
    found = [binding for group in groups.values() for binding in group]
    return [
        *sorted(found, key=lambda binding: (binding not in SLOW, binding in SELECTING + VIEWING))
    ]
