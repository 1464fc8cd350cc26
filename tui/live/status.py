"""The line that always says whether the bench is recording, and how its devices are."""

from rich.text import Text

from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.storage.disk import format_duration
from hemobench.tui.dialogs import literal
from hemobench.tui.lines import BADGE, SIMULATED, shortened

_LEAST_NAME_COLUMNS = 10


def status_line(session: Attached, columns: int, *, frozen: bool) -> Text:
    bench = session.state
    name, after = bench.rig_name, []
    if session.is_gone:
        return Text(" RECORDER LOST ", f"{BADGE} #d70000 on #ffffff")
    if recording := bench.recording:
        elapsed = format_duration(recording.elapsed_s)
        state = Text(f" ● REC {elapsed} ", f"{BADGE} #d70000 on #ffffff")
        name = recording.path.name
        after.append(Text(f"disk {format_duration(recording.time_left_s)}"))
    else:
        state = Text(" NOT RECORDING ", BADGE)
        name = f"saved {bench.sealed[-1].path.name}" if bench.sealed else name
        name = bench.sealing[-1].name if bench.sealing else name
    before = [state]
    if bench.sealing:
        before.append(Text(" SEALING ", f"{BADGE} #ffd700"))
    if not session.is_in_control:
        before.append(Text(" WATCHING ", f"{BADGE} #ffaf5f"))
    if frozen:
        before.append(Text(" FROZEN ", f"{BADGE} #87ffff"))
    if bench.simulated:
        before.append(SIMULATED)
    for device in bench.health:
        is_real = bench.simulated and not device.simulated
        word, style = ("ok", "#5fd7af") if device.connected else ("LOST", f"{BADGE} #ffd700")
        remark = " (real)" if is_real else ""
        after.append(literal(f"{device.name}{remark} ") + Text(word, style))
    gaps = bench.gap_count
    after.append(Text(f"gaps {gaps}", f"{BADGE} #ffd700" if gaps else ""))
    room = columns - sum(len(part) + 1 for part in before) - sum(len(part) + 2 for part in after)
    subject = f"   {bench.subject['id']}" if "id" in bench.subject else ""
    name = name + subject if len(name + subject) < room else name
    middle = literal(shortened(name, max(room, _LEAST_NAME_COLUMNS)))
    middle.pad_right(max(0, room - middle.cell_len - 1))
    return Text("  ").join([Text(" ").join([*before, middle]), *after])
