import contextlib
from pathlib import Path

import pytest

from endling.engine.model.catalogue import builtin_text
from endling.tui.app.operations.editing import at_line


@pytest.mark.parametrize(
    ("editor", "arguments"),
    [
        ("/usr/bin/vim.tiny", ["+7", "my {model}.toml"]),
        ("emacs -nw", ["-nw", "+7", "my {model}.toml"]),
        ("hx", ["my {model}.toml:7"]),
        ("code --wait", ["--wait", "--goto", "my {model}.toml:7"]),
        ("ed", ["my {model}.toml"]),
    ],
)
def test_an_editor_is_told_the_line_in_its_own_way(editor, arguments):
    path = Path("my {model}.toml")
    assert at_line(editor.split(), path, 7)[1:] == arguments
    assert at_line(editor.split(), path, None) == [*editor.split(), str(path)]


async def test_e_opens_the_editor_at_the_fault_until_it_is_mended(opened, tmp_path, monkeypatch):
    file, nano, told = (tmp_path / name for name in ("mine.toml", "nano", "told"))
    nano.write_text(f'#!/bin/sh\necho "$1" >> {told}\nsed -i s/gama/gamma/ {file}\n')
    nano.chmod(0o700)
    monkeypatch.setenv("VISUAL", str(nano))
    monkeypatch.setattr("textual.app.App.suspend", lambda app: contextlib.nullcontext())
    file.write_text(text := builtin_text("sir"))
    line = text.split("\n").index('rate = "gamma * I"') + 1
    async with opened(str(file), size=(160, 40)) as user:
        file.write_text(text.replace("gamma * I", "gama * I"))
        user.app.editor.check()
        await user.press("e", "e")
    assert told.read_text().split() == [f"+{line}", str(file)]
