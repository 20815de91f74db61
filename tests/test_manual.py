"""The manual's links lead somewhere, and its examples run."""

import re
import shlex
from pathlib import Path

import pytest
from made import make, write_scene

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "deploy" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert not broken, broken


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With the files that the examples name."""
    pan, ms, fused, truth = make((256, 256), bands=8)
    for name, image in {"good": truth, "product": truth, "poor": fused}.items():
        write_scene(tmp_path, pan, ms, image)
        (tmp_path / "fused.tif").rename(tmp_path / f"{name}.tif")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(folder, capsys, page):
    exec("\n".join(re.findall(r"```python\n(.*?)```", text_of(ROOT / page), re.DOTALL)), {})
    assert "r_q2n" in capsys.readouterr().out


def test_the_readme_s_gate_passes_a_sound_product_only(cli, folder):
    (line,) = re.findall(r"scalable-pansh (evaluate --pan[^`]*)", text_of(ROOT / "README.md"))
    words = shlex.split(line.replace("\\\n", " "))
    assert cli(*words).status == 0
    (folder / "poor.tif").replace(folder / "product.tif")
    assert cli(*words, "--overwrite").status == 3
