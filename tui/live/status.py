"""The line that always says whether the bench is recording, and how its devices are."""

from rich.text import Text

from hemobench.acquisition.session.session import Session
from hemobench.acquisition.storage.disk import format_duration
from hemobench.tui.dialogs import literal
from hemobench.tui.lines import BADGE, SIMULATED, shortened

_LEAST_NAME_COLUMNS = 10


def status_line(session: Session, columns: int, *, frozen: bool) -> Text:
    engine, recorder = session.engine, session.engine.recorder
    name, after = session.rig.name, []
    if session.is_sealing:
        state = Text(" SEALING ", f"{BADGE} #ffd700")
    elif recorder:
        state = Text(
            f" ● REC {format_duration(recorder.elapsed_s)} ", f"{BADGE} #d70000 on #ffffff"
        )
        name = recorder.path.name
        after.append(Text(f"disk {format_duration(recorder.time_left_s)}"))
    else:
        state = Text(" NOT RECORDING ", BADGE)
        name = f"saved {session.sealed[-1].path.name}" if session.sealed else name
    before = [state]
    if frozen:
        before.append(Text(" FROZEN ", f"{BADGE} #87ffff"))
    if engine.simulated:
        before.append(SIMULATED)
    for device in engine.health():
        is_real = engine.simulated and not device.simulated
        word, style = ("ok", "#5fd7af") if device.connected else ("LOST", f"{BADGE} #ffd700")
        remark = " (real)" if is_real else ""
        after.append(literal(f"{device.name}{remark} ") + Text(word, style))
    gaps = session.gap_count
    after.append(Text(f"gaps {gaps}", f"{BADGE} #ffd700" if gaps else ""))
    room = columns - sum(len(part) + 1 for part in before) - sum(len(part) + 2 for part in after)
    subject = f"   {engine.subject['id']}" if "id" in engine.subject else ""
    name = name + subject if len(name + subject) < room else name
    middle = literal(shortened(name, max(room, _LEAST_NAME_COLUMNS)))
    middle.pad_right(max(0, room - middle.cell_len - 1))
    return Text("  ").join([Text(" ").join([*before, middle]), *after])
