"""A terminal that turns what a screen writes into cells and pixels, by the protocols' rules."""

import base64
import io
import re
import sys
from contextlib import asynccontextmanager

import numpy as np
from PIL import Image
from rich.cells import cell_len
from textual import events
from textual.drivers.headless_driver import HeadlessDriver
from textual.geometry import Size

from hemobench.tui.drawing.kitty import MARKS
from support.screens import User

_TOKEN = re.compile(
    r"\x1b\[(?P<numbers>[\d;?<>$]*)(?P<letter>[A-Za-z])|\x1bP(?P<sixel>[^\x1b]*)\x1b\\"
    r"|\x1b_G(?P<kitty>[^\x1b]*)\x1b\\|\U0010eeee(?P<marks>...)|\x1b[78]"
    r"|(?P<narrow>[ -~\u2500-\u259f\u2800-\u28ff]+)|(?P<text>[^\x1b\a\r\n])"
)
_SIXEL = re.compile(r"#(\d+)(?:;2;(\d+);(\d+);(\d+))?|([!\d?-~]+)|([$-])")
_WINDOWS_PIECE = 8192
_REPEATED = re.compile(r"!(\d+)(.)")
_BITS = 2 ** np.arange(6, dtype=np.uint8)[:, None]
_PASSED_THROUGH = re.compile(r"\x1bPtmux;((?:[^\x1b]|\x1b\x1b)*)\x1b\\")


def sixel_picture(data):
    width, height, body = re.fullmatch(r'0;1q"1;1;(\d+);(\d+)(.*)', data).groups()
    picture = np.full((int(height) + 6, int(width)), -1)
    colours, x, y = np.full((256, 3), -1, np.int16), 0, 0
    for number, *percents, sixels, move in _SIXEL.findall(body):
        if percents[0]:
            colours[int(number)] = [round(int(percent) * 2.55) for percent in percents]
        elif number:
            colour = int(number)
        elif move:
            x, y = 0, y + 6 * (move == "-")
        else:
            sixels = _REPEATED.sub(lambda run: run[2] * int(run[1]), sixels)
            bits = np.frombuffer(sixels.encode(), np.uint8) - 63
            picture[y : y + 6, x : x + len(bits)][bits & _BITS > 0] = colour
            x += len(bits)
    assert (picture[int(height) :] < 0).all(), "It paints beyond its last row."
    picture = colours[picture[: int(height)]]
    assert (picture >= 0).all(), "It lets older pixels show through, or lacks a colour."
    return picture


class Emulator:
    """Text erases the sixels in its cell, and sixels hide the text."""

    def __init__(self, size, cell=(10, 20)):
        self.cell, self.images, self.written = cell, {}, []
        self._x = self._y = self._colour = 0
        self._keys, self._data = None, ""
        self.resize(size)

    def resize(self, size):
        (width, height), (across, down) = size, self.cell
        self.cells = np.full((height, width), " ", object)
        self._sixels = np.zeros((height, down, width, across, 3), np.int16)

    @property
    def text(self):
        return "\n".join("".join(c if isinstance(c, str) else " " for c in r) for r in self.cells)

    @property
    def pictured(self):
        return np.array([[not isinstance(cell, str) for cell in row] for row in self.cells])

    @property
    def pixels(self):
        """Red, green and blue, which are -1 where there is text."""
        pixels, (across, down) = np.full_like(self._sixels, -1), self.cell
        for y, x in np.argwhere(self.pictured).tolist():
            if (placeholder := self.cells[y, x]) is None:
                pixels[y, :, x] = self._sixels[y, :, x]
            else:
                number, row, column = placeholder
                pixels[y, :, x] = self.images[number][row * down :, column * across :][
                    :down, :across
                ]
        return pixels.reshape(len(pixels) * down, -1, 3)

    def write(self, text):
        self.written.append(text)
        text = _PASSED_THROUGH.sub(lambda passed: passed[1].replace("\x1b\x1b", "\x1b"), text)
        for token in _TOKEN.finditer(text):
            if token["letter"]:
                self._control(token["numbers"], token["letter"])
            elif token["sixel"]:
                self._paint(sixel_picture(token["sixel"]))
            elif token["kitty"]:
                self._store(*token["kitty"].partition(";")[::2])
            elif token["marks"]:
                row, column, high = map(MARKS.index, token["marks"])
                self._put((high << 24 | self._colour, row, column), 1)
            elif run := token["narrow"]:
                cells = self.cells[self._y : self._y + 1, self._x : self._x + len(run)]
                cells[:], self._x = [*run[: cells.shape[1]]], self._x + len(run)
            elif token["text"]:
                self._put(token["text"], cell_len(token["text"]))

    def _put(self, content, width):
        if self._y < len(self.cells):
            for x in range(self._x, min(self._x + width, self.cells.shape[1])):
                self.cells[self._y, x] = content if x == self._x else ""
        self._x += width

    def _control(self, numbers, letter):
        if letter == "H":
            self._y, self._x = (int(number) - 1 for number in numbers.split(";"))
        elif letter == "C":
            self._x += int(numbers)
        elif letter == "X":
            self.cells[self._y, self._x : self._x + int(numbers)] = " "
        elif letter == "J":
            self.cells[:] = " "
        elif letter == "m" and numbers.startswith("38;5;"):
            self._colour = int(numbers.split(";")[2])

    def _paint(self, picture):
        across, down = self.cell
        picture = picture.reshape(len(picture) // down, down, -1, across, 3)
        rows = slice(self._y, self._y + picture.shape[0])
        columns = slice(self._x, self._x + picture.shape[2])
        assert rows.stop < len(self.cells), "It would scroll the screen."
        self._sixels[rows, :, columns], self.cells[rows, columns] = picture, None

    def _store(self, keys, data):
        keys = dict(pair.split("=") for pair in keys.split(","))
        assert keys["q"] == "2", "An answer would be typed as keys."
        assert len(data) <= 4096
        if keys.get("a") == "d":
            del self.images[int(keys["i"])]
            return
        self._keys, self._data = self._keys or keys, self._data + data
        if keys["m"] == "0":
            image = Image.open(io.BytesIO(base64.b64decode(self._data))).convert("RGB")
            keys, self._keys, self._data = self._keys, None, ""
            assert image.size == (int(keys["c"]) * self.cell[0], int(keys["r"]) * self.cell[1])
            self.images[int(keys["i"])] = np.asarray(image)


@asynccontextmanager
async def shown_on(emulator, app, desk=None):
    """`user.send` is the terminal's side of the line: keys, mouse reports and answers."""

    class Wired(HeadlessDriver):
        is_headless, pending = False, ""

        def write(self, data):
            """On Windows, Textual cuts a frame into pieces, also in the middle of a picture."""
            self.pending += data
            if not (sys.platform == "win32" and len(data) == _WINDOWS_PIECE):
                whole, self.pending = self.pending, ""
                emulator.write(whole)

        def _get_terminal_size(self):
            return emulator.cells.shape[::-1]

    app.driver_class = app.graphics.driver(Wired)
    async with app.run_test(headless=False, size=None) as pilot:
        user, listener = User(pilot, desk), app.graphics.listener()

        async def send(*pieces):
            for piece in pieces:
                for message in listener.feed(piece):
                    app._driver.process_message(message)
            await pilot.pause(0.01)
            await user.settle()

        async def resize(size):
            emulator.resize(size)
            app.post_message(events.Resize(Size(*size), Size(*size)))
            await user.until(lambda: app.graphics.painter and app.graphics.painter.size == size)

        async def painted():
            """Textual writes on a timer of its own."""
            await pilot.pause()
            while app.graphics._is_requested or any(
                screen._dirty_widgets or screen._repaint_required
                for screen in app.screen_stack[-1:]
            ):
                await pilot.pause(0.01)

        user.send, user.resize, user.painted = send, resize, painted
        await user.settle()
        yield user
